"""Recorded runs: the format, and its writer."""
