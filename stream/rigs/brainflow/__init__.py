"""The boards of the BrainFlow library, among them a synthetic one and the playback of a file."""

from stream.rigs.brainflow.source import BrainflowSource

__all__ = ["BrainflowSource"]
