"""Closing the loop: when to stimulate, and the devices that do it."""
