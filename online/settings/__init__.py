"""Checking settings, their TOML file, and calibrations. It knows no particular detector."""
