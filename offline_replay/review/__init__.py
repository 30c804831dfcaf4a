"""Reviewing detected episodes in a browser."""
