"""Kershner, Obukhov and Komoltsev: the ridge of a Morlet spectrogram."""
