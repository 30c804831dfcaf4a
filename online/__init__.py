"""Decisions in real time. Internal: only what `spikewave` exports is public."""
