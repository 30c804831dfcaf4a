"""Acquisition systems that spikewave drives itself, a module or folder each."""
