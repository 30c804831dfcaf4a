"""The cost of the whole engine with the network, over that with the rules, on real EEG."""

import argparse
import logging
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy import signal

import spikewave
from benchmarks.accuracy import load
from benchmarks.processes import spread

RATE_HZ, SECONDS = 1000, 300
SIGNALS = {"gaers": 900, "wagrij": 0}
"""Where each excerpt starts. Discharges fill 9% of the first, and 29% of the second."""
CASES = ((1, 10), (8, 10), (64, 10), (8, 8192))
"""Channels, and samples in a chunk."""


def excerpt(folder: Path, name: str, width: int) -> np.ndarray:
    """Each channel is the recording's first at 1 kHz, repeated, and shifted against the others."""
    trace = load(folder, name, [1])
    ratio = Fraction(RATE_HZ / trace.info.rate_hz).limit_denominator(100)
    whole = signal.resample_poly(trace.samples[:, 0], ratio.numerator, ratio.denominator)
    one = np.resize(whole[SIGNALS[name] * RATE_HZ :], SECONDS * RATE_HZ).astype(np.float32)
    return np.column_stack([np.roll(one, 3777 * c) for c in range(width)])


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
    parser.add_argument("--recordings", type=Path, default=Path("../shared/recordings"))
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    logging.getLogger("spikewave").setLevel(logging.ERROR)
    print("| Signal | Channels x samples | Network | Rules | Network over rules |")
    print("|---" * 5 + "|")
    for name in SIGNALS:
        for width, size in CASES:
            samples = excerpt(options.recordings, name, width)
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
