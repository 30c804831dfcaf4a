"""Bergstrom and others (2013): the line length of a wavelet approximation."""
