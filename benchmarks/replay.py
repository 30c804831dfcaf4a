"""`spikewave replay` on a long EDF, beside reading it with MNE and filtering it with scipy."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.eeg import write_recording
from benchmarks.processes import interleaved, spread

_PEER = """
import sys, mne, numpy, scipy.signal
raw = mne.io.read_raw_edf(sys.argv[1])
sections = scipy.signal.butter(4, (14, 40), "bandpass", fs=1000, output="sos")
state = numpy.zeros((len(sections), len(raw.ch_names), 2))
size = {size}
for start in range(0, raw.n_times, size):
    samples = raw.get_data(start=start, stop=min(raw.n_times, start + size))
    for channel, own in enumerate(samples):
        filtered, state[:, channel] = scipy.signal.sosfilt(sections, own, zi=state[:, channel])
        numpy.abs(numpy.diff(filtered, prepend=0)).reshape(-1, 250).sum(axis=1)
"""
PEER = _PEER.format(size="raw.n_times")
PEER_IN_PIECES = _PEER.format(size=300_000)
_PART_S = 864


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


def recording(folder: Path, hours: float, n_channels: int, rate_hz: int) -> Path:
    """Write real EEG with about 48 discharges an hour."""
    write_recording(part := folder / "part.edf", _PART_S, n_channels, rate_hz)
    path = folder / f"{hours:g}h-{n_channels}.edf"
    return repeated(part, path, round(hours * 3600 / _PART_S))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24.0)
    parser.add_argument("--rounds", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = str(recording(Path(folder), options.hours, 8, 1000))
        programs = {
            "`spikewave replay`": ["-m", "spikewave", "replay", path],
            "MNE and scipy, read whole": ["-c", PEER, path],
            "MNE and scipy, 5 minutes at a time": ["-c", PEER_IN_PIECES, path],
        }
        costs = interleaved(programs, options.rounds)

    print(
        f"| {options.hours:g} h x 8 channels | Seconds | Over ours | Peak memory, MB |",
        "|---" * 4 + "|",
        sep="\n",
    )
    ours = next(iter(costs.values()))
    for name, runs in costs.items():
        ratios = [run.wall_s / own.wall_s for run, own in zip(runs, ours, strict=True)]
        seconds, peak_mb = spread([run.wall_s for run in runs], 1), max(run.peak_mb for run in runs)
        print(f"| {name} | {seconds} | {spread(ratios)} | {peak_mb:.0f} |")


if __name__ == "__main__":
    main()
