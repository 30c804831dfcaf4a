"""Sfondouris and others (2012): spikes, bursts and high-frequency oscillations."""
