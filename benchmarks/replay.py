"""`spikewave replay` on a long EDF, beside reading it with MNE and filtering it with scipy."""

import argparse
import tempfile
from pathlib import Path

import edfio
import numpy as np

import spikewave
from benchmarks.processes import interleaved, machine, spread

PEER = """
import sys, mne, numpy, scipy.signal
samples = mne.io.read_raw_edf(sys.argv[1], preload=True).get_data()
sections = scipy.signal.butter(4, (14, 40), "bandpass", fs=1000, output="sos")
steps = numpy.abs(numpy.diff(scipy.signal.sosfilt(sections, samples), prepend=0))
steps.reshape(len(steps), -1, 250).sum(axis=2)
"""


def write_recording(path: Path, seconds: float, n_channels: int, rate_hz: float = 1000) -> None:
    """Write a simulated animal, with its discharges, as EDF."""
    animal = spikewave.Simulation(seconds, rate_hz=rate_hz, n_channels=n_channels)
    stored = np.concatenate([(chunk.samples * 4).astype(np.int16) for chunk in animal.chunks()])
    signals = [
        edfio.EdfSignal.from_digital(
            column, rate_hz, label=name, physical_dimension="uV", physical_range=(-8192, 8191.75)
        )
        for name, column in zip(animal.info.channels, stored.T.copy(), strict=True)
    ]
    edfio.Edf(signals).write(path)


def repeated(path: Path, copy: Path, times: int) -> Path:
    """Write an EDF whose records are those of another, several times over."""
    with path.open("rb") as source, copy.open("wb") as target:
        general = source.read(256)
        target.write(general[:236] + f"{int(general[236:244]) * times:<8}".encode() + general[244:])
        target.write(source.read(int(general[184:192]) - 256))
        records = source.read()
        for _ in range(times):
            target.write(records)
    return copy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=1.0)
    parser.add_argument("--channels", type=int, default=8)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    seconds = round(options.hours * 3600)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.edf")
        write_recording(path, seconds, options.channels)
        programs = {
            "spikewave replay": ["-m", "spikewave", "replay", str(path)],
            "MNE and scipy": ["-c", PEER, str(path)],
        }
        costs = interleaved(programs, options.rounds)

    print(f"{options.hours:g} h of {options.channels} channels at 1 kHz; {machine()}\n")
    print("| Program | Seconds | Times real time | Peak memory, MB |\n|---|---|---|---|")
    for name, runs in costs.items():
        print(
            f"| {name} | {spread([run.wall_s for run in runs])} "
            f"| {spread([seconds / run.wall_s for run in runs], 0)} "
            f"| {max(run.peak_mb for run in runs):.0f} |"
        )
    ratios = [peer.wall_s / ours.wall_s for ours, peer in zip(*costs.values(), strict=True)]
    print(f"\nThe peer's time over ours: {spread(ratios)}")


if __name__ == "__main__":
    main()
