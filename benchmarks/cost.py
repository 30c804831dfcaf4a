"""The cost of the whole engine with the network, over that with the rules, on real EEG."""

import argparse
import logging
import time

import numpy as np

import spikewave
from benchmarks.eeg import USUAL, eeg
from benchmarks.processes import spread

RATE_HZ, SECONDS = 1000, 300
SIGNALS = {"GAERS": USUAL, "WAG/Rij": ("wagrij", 0.0, 87.5)}
"""Discharges fill 9% of the first, and 29% of the second."""
CASES = ((1, 10), (8, 10), (64, 10), (8, 8192))
"""Channels, and samples in a chunk."""


def cost_us(samples: np.ndarray, size: int, method: str) -> float:
    """Return the time for one second of one channel."""
    info = spikewave.StreamInfo(RATE_HZ, [f"EEG{c}" for c in range(samples.shape[1])])
    engine = spikewave.Engine(info, spikewave.Settings(per_channel=True, swd={"method": method}))
    chunks = [samples[first : first + size] for first in range(0, len(samples), size)]
    began = time.perf_counter()
    for chunk in chunks:
        engine.process(chunk)
    return 1e6 * (time.perf_counter() - began) / SECONDS / samples.shape[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    logging.getLogger("spikewave").setLevel(logging.ERROR)
    print("| Signal | Channels x samples | Network | Rules | Network over rules |")
    print("|---" * 5 + "|")
    for name in SIGNALS:
        for width, size in CASES:
            samples = eeg(SECONDS, width, RATE_HZ, SIGNALS[name])
            network, rules = np.transpose(
                [
                    [cost_us(samples, size, method) for method in ("network", "rules")]
                    for _ in range(options.rounds)
                ]
            )
            costs = f"{np.median(network):.0f} | {np.median(rules):.0f}"
            print(f"| {name} | {width} x {size} | {costs} | {spread(network / rules, 1)} |")


if __name__ == "__main__":
    main()
