"""Floors and ceilings on real EEG, with default settings."""

import csv
import statistics

from tests.helpers import NEGATIVES, command, parse


def onsets(path):
    output, _ = command("replay", path, "--events", "-")
    return [event["decided_s"] for event in parse(output) if event["type"] == "onset"]


def test_gaers(recordings):
    with (recordings / "gaers.labels.csv").open() as file:
        labels = [(float(a), float(b), name) for a, b, name in list(csv.reader(file))[1:]]
    times = onsets(recordings / "gaers.edf")
    delays = [
        min(t for t in times if start - 0.5 <= t <= end) - start
        for start, end, name in labels
        if name == "swd"
    ]
    assert len(delays) == 7
    assert statistics.median(delays) <= 0.5
    assert sum(not any(start - 0.5 <= t <= end for start, end, _ in labels) for t in times) <= 6


def test_the_negatives(recordings):
    assert sum(len(onsets(recordings / f"{name}.edf")) for name in NEGATIVES) <= 4
