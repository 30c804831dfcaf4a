"""How many animals one core follows live: 4 channels each at 1 kHz, with triggers and recording.

The whole run, with its recorder, is held to one core, and the stand-in amplifier to another.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import spikewave
from benchmarks.eeg import all_in_discharge, eeg
from benchmarks.processes import cores_awake
from offline_replay.loop_latency import WARM_UP_S, sample_to_trigger

CHANNELS = 4


def run(source: str, target: str, seconds: float, animals: int, core: int, found: list) -> None:
    """Be the relay, through the command line, and keep what it says of its own timing."""
    numbers = np.arange(1, CHANNELS * animals + 1).reshape(animals, -1).tolist()
    tables = (f'[[animals]]\nname = "rat{n}"\nchannels = {own}\n' for n, own in enumerate(numbers))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rack.toml").write_text("".join(tables))
        command = [sys.executable, "-m", "spikewave", "run", source, "--trigger", target, "--arm"]
        command += ["--config", "rack.toml", "--record", "run", "--seconds", str(seconds)]
        pinned = partial(os.sched_setaffinity, 0, [core])
        subprocess.run(command, cwd=folder, check=True, capture_output=True, preexec_fn=pinned)
        events = spikewave.read_events(Path(folder, "run"))
        found += [e for e in events if e.type == "latency" and e.decided_s > 10 and not e.final]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--animals", type=int, nargs="+", default=[16, 64, 128])
    parser.add_argument("--seconds", type=float, default=30)
    options = parser.parse_args()
    first, *_, last = sorted(os.sched_getaffinity(0))
    print("| Animals | Signal | A chunk: p50, ms | Worst p99 of any 5 s | Triggers | p50 | p99 |")
    print("|---" * 7 + "|")
    with cores_awake():
        os.sched_setaffinity(0, [first])
        for animals in options.animals:
            signals = {
                "Usual": eeg(WARM_UP_S + options.seconds + 1, animals),
                "All in a discharge": all_in_discharge(WARM_UP_S + 5, options.seconds - 4, animals),
            }
            for name, samples in signals.items():
                reports: list[spikewave.LatencyEvent] = []
                relay = partial(run, animals=animals, core=last, found=reports)
                each = np.repeat(samples, CHANNELS, axis=1)
                delays_ms = 1000 * np.array(sample_to_trigger("zmq", options.seconds, relay, each))
                own = np.array([(e.processing.p50_ms, e.processing.p99_ms) for e in reports])
                cells = [np.median(own[:, 0]), own[:, 1].max(), *np.percentile(delays_ms, (50, 99))]
                text = [f"{cell:.2f}" for cell in cells]
                row = [str(animals), name, *text[:2], str(len(delays_ms)), *text[2:]]
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
