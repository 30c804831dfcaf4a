"""Bauquier and others (2015): counting spikes in one second."""
