"""A live source of your own: noise, with a second of large waves in every five.

spikewave.register_source("toy", ToySource)
spikewave.open_source("toy:10")  # At ten times real time.
"""

import time

import numpy as np

import spikewave

RATE_HZ, ROWS = 250.0, 10


class ToySource(spikewave.Source):
    def __init__(self, place: str, wait_s: float, unit: str | None) -> None:
        if not place.isdecimal() or not int(place):
            raise spikewave.InputError(f"{place!r} is no speed. Give one such as toy:10.")
        super().__init__(place, wait_s, unit)
        self.info = spikewave.StreamInfo(RATE_HZ, ["EEG"])
        self.every_s, self.sent = ROWS / RATE_HZ / int(place), 0
        self.noise = np.random.default_rng(0)

    def _receive(self, timeout_s: float) -> None:
        time.sleep(self.every_s)  # A real source waits here for its amplifier, up to `timeout_s`.
        times_s = (self.sent + np.arange(ROWS)) / RATE_HZ
        waves = 500 * np.sin(2 * np.pi * 8 * times_s) * (times_s % 5 >= 4)
        samples = (waves + self.noise.normal(0, 20, ROWS)).astype(np.float32)[:, None]
        self._deliver(spikewave.Chunk(samples, self.sent, arrived_at=time.perf_counter()))
        self.sent += ROWS

    def close(self) -> None:
        """There is nothing to release."""
