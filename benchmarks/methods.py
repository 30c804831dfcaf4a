"""The offline forms' time and memory, beside reading with MNE and filtering forward and back."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import signal

import spikewave
from benchmarks.eeg import write_recording
from benchmarks.processes import interleaved, machine, spread

PEER = """
import sys, mne, scipy.signal
samples = mne.io.read_raw_edf(sys.argv[1], preload=True).get_data()
scipy.signal.sosfiltfilt(scipy.signal.butter(2, (3, 30), "bandpass", fs=400, output="sos"), samples)
"""
PAPER_RATE_HZ = 3051.76


def twenty_minutes(rounds: int) -> None:
    """Time `spike-count` on the paper's kind of recording, from samples in memory to events."""
    animal = spikewave.Simulation(1200, rate_hz=PAPER_RATE_HZ, n_channels=1)
    samples = np.concatenate([chunk.samples for chunk in animal.chunks()])
    sections = signal.butter(2, (3, 30), "bandpass", fs=PAPER_RATE_HZ, output="sos")
    ours, theirs = [], []
    for _ in range(rounds + 1):
        started_at = time.perf_counter()
        engine = spikewave.ExactEngine(animal.info, spikewave.Settings(detectors=("spike-count",)))
        engine.process(samples)
        engine.finish()
        ours.append(time.perf_counter() - started_at)
        np.percentile(
            np.abs(signal.sosfiltfilt(sections, samples[:, 0])), np.arange(90, 100.5, 0.5)
        )
        theirs.append(time.perf_counter() - started_at - ours[-1])
    ratios = np.divide(ours, theirs)[1:].tolist()
    print(f"spike-count, 20 min at {PAPER_RATE_HZ} Hz: {spread(ours[1:])} s,")
    print(f"{spread(ratios)} times scipy's filter and numpy's percentiles alone\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24.0)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    print(machine())
    twenty_minutes(options.rounds)
    with tempfile.TemporaryDirectory() as folder:
        path, config = Path(folder, "long.edf"), Path(folder, "band.toml")
        write_recording(path, round(options.hours * 3600), 1, rate_hz=400)
        config.write_text("[hfo]\nband_hz = [100, 150]  # 400 Hz cannot hold the paper's band.\n")
        replay = ["-m", "spikewave", "replay", str(path), "--config", str(config), "--offline"]
        names = ("spike-count", "line-length", "ridge", "spikes", "hfo")
        programs = {name: [*replay, "--detector", name] for name in names}
        costs = interleaved(programs | {"MNE and scipy": ["-c", PEER, str(path)]}, options.rounds)
    print("| Program | Seconds | Over the peer's | Peak memory, MB |\n|---|---|---|---|")
    for name, runs in costs.items():
        pairs = zip(runs, costs["MNE and scipy"], strict=True)
        print(
            f"| {name} | {spread([run.wall_s for run in runs], 1)} "
            f"| {spread([run.wall_s / peer.wall_s for run, peer in pairs], 1)} "
            f"| {max(run.peak_mb for run in runs):.0f} |"
        )


if __name__ == "__main__":
    main()
