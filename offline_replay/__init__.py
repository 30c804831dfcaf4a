"""Stored files. Internal: only what `spikewave` exports is public."""
