"""The cost of a chunk: the whole engine, beside peers that only filter and sum."""

import argparse
import gc
import time
from collections.abc import Callable, Sequence

import numpy as np
from ezmsg.sigproc.butterworthfilter import ButterworthFilterTransformer
from ezmsg.util.messages.axisarray import AxisArray
from scipy import signal

import spikewave
from benchmarks.eeg import all_in_discharge, eeg
from benchmarks.processes import spread

Step = Callable[[np.ndarray], object]
CASES = ((8, 1, 1000), (8, 10, 1000), (64, 10, 1000), (384, 30, 30_000))
"""Channels, samples in a chunk, and the rate."""
WARM_UP_S = 10


def ours(width: int, rate_hz: float) -> Step:
    names = [f"EEG{number}" for number in range(width)]
    return spikewave.Engine(spikewave.StreamInfo(rate_hz, names)).process


def _line_length(width: int, filtered: Callable[[np.ndarray], np.ndarray]) -> Step:
    """The least that a line length can be: a running sum over the chunks of a window."""
    last, total, sums, count = np.zeros((1, width)), np.zeros(width), np.zeros((25, width)), 0

    def step(samples: np.ndarray) -> np.ndarray:
        nonlocal last, total, count
        values = filtered(samples)
        own = np.abs(values - np.concatenate([last, values[:-1]])).sum(axis=0)
        total += own - sums[count % 25]
        sums[count % 25], last, count = own, values[-1:], count + 1
        return total

    return step


def with_scipy(width: int, rate_hz: float) -> Step:
    sections = signal.butter(4, (14, 40), "bandpass", fs=rate_hz, output="sos")
    state = np.zeros((len(sections), 2, width))

    def filtered(samples: np.ndarray) -> np.ndarray:
        nonlocal state
        values, state = signal.sosfilt(sections, samples, axis=0, zi=state)
        return values

    return _line_length(width, filtered)


def with_ezmsg(width: int, rate_hz: float) -> Step:
    band = ButterworthFilterTransformer(order=4, cuton=14, cutoff=40, coef_type="sos")
    axes = {"time": AxisArray.TimeAxis(fs=rate_hz)}
    return _line_length(
        width, lambda x: band(AxisArray(x, ["time", "ch"], axes, stream_dim="time")).data
    )


PEERS = {"scipy": with_scipy, "ezmsg-sigproc": with_ezmsg}


def timed(step: Step, chunks: Sequence[np.ndarray], every_s: float = 0.0) -> np.ndarray:
    """Return each chunk's cost in µs."""
    costs, clock = np.empty(len(chunks)), time.perf_counter
    for index, chunk in enumerate(chunks):
        if every_s:
            time.sleep(every_s)
        began = clock()
        step(chunk)
        costs[index] = clock() - began
    return 1e6 * costs


def compare(width: int, size: int, rate_hz: int, rounds: int, *, paced: bool = False) -> None:
    """Print a row. The programs take turns, each starting afresh."""
    seconds, first = 5 if paced or rate_hz > 1000 else 40, WARM_UP_S * rate_hz
    usual = eeg(WARM_UP_S + seconds, width, rate_hz)
    runs = {
        "Usual": (ours, usual),
        "Worst": (ours, all_in_discharge(WARM_UP_S, seconds, width, rate_hz)),
        **{name: (make, usual) for name, make in PEERS.items()},
    }
    means: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(rounds):
        for name, (make, samples) in runs.items():
            step, chunks = (
                make(width, rate_hz),
                list(samples[first:].reshape(-1, size, width))[:5000],
            )
            timed(step, chunks[:50] if name in PEERS else [samples[:first]])
            means[name].append(timed(step, chunks, paced * size / rate_hz).mean())
    ratios = " | ".join(spread(np.divide(means["scipy"], means[n]), 1) for n in ("Usual", "Worst"))
    cells = " | ".join(f"{np.median(each):.1f}" for each in means.values())
    print(f"| {width} x {size}{', paced' * paced} | {cells} | {ratios} |", flush=True)


def capacity(rounds: int) -> None:
    """Print how much of one core the widest stream takes, and its slowest chunks."""
    samples = np.tile(eeg(WARM_UP_S + 4, 128, 30_000), (1, 8))
    chunks, first = list(samples.reshape(-1, 30, 1024)), WARM_UP_S * 1000
    costs = np.array([timed(ours(1024, 30_000), chunks)[first:] for _ in range(rounds)])
    # The least over the rounds is the chunk's own work, without the machine's interruptions.
    own, p99 = costs.min(axis=0), np.percentile(costs, 99)
    print(f"\n1,024 channels at 30 kHz, in 1 ms chunks: {spread(1000 / costs.mean(axis=1), 0)}")
    print(f"times real time. p99 {p99:.0f} µs; the costliest chunk {own.max():.0f} µs.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    gc.freeze()
    print(f"| Channels x samples | Usual | Worst | {' | '.join(PEERS)} | Over usual | Over worst |")
    print("|---" * 7 + "|")
    for case in CASES:
        compare(*case, rounds)
    compare(8, 10, 1000, min(rounds, 3), paced=True)
    capacity(rounds)


if __name__ == "__main__":
    main()
