"""How time and memory grow at ten times the channels, the duration, the episodes and the files."""

import csv
import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import Cost, measure
from benchmarks.replay import recording
from benchmarks.review import chromium, reviewed

KEYS = 100


def run(*arguments: object) -> Cost:
    return measure(["-m", "spikewave", *map(str, arguments)])


def accept_most(results: Path, path: Path) -> None:
    """Write a review with a decision for every episode but the first `KEYS`."""
    with (results / "episodes.csv").open() as table:
        rows = [f"{row['start_s']},{row['end_s']},accepted\n" for row in csv.DictReader(table)]
    path.with_suffix(".review.csv").write_text("".join(["start_s,end_s,verdict\n", *rows[KEYS:]]))


def study(folder: Path, first: Path, files: int) -> Path:
    """Write a manifest of animals with two conditions each."""
    rows = ["file,animal,group,condition,dose_time\n"]
    for number in range(files):
        os.link(first, folder / (name := f"{files}-{number}.edf"))
        rows.append(f"{name},rat{number // 2},group{number // 2 % 2},dose{number % 2},600\n")
    (manifest := folder / f"study{files}.csv").write_text("".join(rows))
    return manifest


def costs(folder: Path, times: int) -> dict[str, Cost]:
    """Measure everything at some multiple of its usual size."""
    found = {
        "`replay`, 2.4 h: 8 channels": run("replay", recording(folder, 2.4, 8 * times, 1000)),
        "`replay`, 8 channels: 2.4 h": run("replay", recording(folder, 2.4 * times, 8, 1000)),
    }
    days, out = recording(folder, 24 * times, 1, 250), folder / f"results{times}"
    run("replay", days, "--out", out)
    accept_most(out, days)
    found["`replay --out`, reviewed: 1,150 episodes"] = run("replay", days, "--out", out)
    with chromium() as browser:
        opening, steps_ms = reviewed(browser, str(days), "r" * KEYS)
    assert days.with_suffix(".review.csv").read_text().count("rejected") == KEYS
    found["`review`, to the first trace: 1,150 episodes"] = opening
    found["`review`, 100 keys until saved: 1,150 episodes"] = Cost(
        float(np.sum(steps_ms, axis=0)[1]) / 1000, opening.peak_mb
    )
    batch = "batch", study(folder, recording(folder, 1.2, 1, 250), 20 * times), "--bin", 10
    run(*batch, "--out", folder / f"tables{times}")
    found["`batch`, only its tables and report: 20 files"] = run(
        *batch, "--out", folder / f"tables{times}"
    )
    return found


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run("replay", recording(Path(scratch), 0.24, 8, 1000))
        usual, tenfold = costs(Path(scratch), 1), costs(Path(scratch), 10)
    print(
        "| Usual size | Seconds | At ten times | Ratio | MB | At ten times |\n" + "|---" * 6 + "|"
    )
    for (name, one), ten in zip(usual.items(), tenfold.values(), strict=True):
        seconds = f"{one.wall_s:.1f} | {ten.wall_s:.1f} | {ten.wall_s / one.wall_s:.1f}"
        print(f"| {name} | {seconds} | {one.peak_mb:.0f} | {ten.peak_mb:.0f} |")


if __name__ == "__main__":
    main()
