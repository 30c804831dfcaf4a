"""Comparing what was found with labels."""
