"""Samples in motion. Internal: only what `spikewave` exports is public."""
