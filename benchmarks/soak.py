"""Days of an armed closed loop at full speed, with faults, checking memory, time and the log."""

import argparse
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

import spikewave
from tests.helpers import Stored

RATE_HZ = 250
HOUR = 3600 * RATE_HZ
MINUTE = 60 * RATE_HZ


def faulty(
    hours: int, gaps: list[tuple[float, float]], memory_mb: list[float]
) -> Iterator[spikewave.Chunk]:
    """Repeat one simulated hour, with a random fault in every tenth minute."""
    animal = spikewave.Simulation(3600, rate_hz=RATE_HZ)
    hour, rng = np.concatenate([c.samples for c in animal.chunks()]), np.random.default_rng(0)
    for first in range(0, hours * HOUR, MINUTE):
        samples, fault = hour[first % HOUR :][:MINUTE].copy(), int(rng.integers(50))
        length = int(rng.integers(1, MINUTE // 3))
        if fault < 3:
            samples[:length, rng.integers(2)] = (np.nan, 0, 30_000)[fault]
        elif fault == 3:
            samples[::31] += 20_000
        elif fault == 4 and first:
            gaps.append((first / RATE_HZ, (first + length) / RATE_HZ))
            samples, first = samples[length:], first + length
        yield spikewave.Chunk(samples, first)
        memory_mb[first // (24 * HOUR) :] = [psutil.Process().memory_info().rss / 1e6]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7)
    days = parser.parse_args().days
    gaps: list[tuple[float, float]] = []
    memory_mb: list[float] = []
    emitted: Counter[str] = Counter()
    settings = spikewave.Settings(trigger={"sham_fraction": 0.5, "blank_s": 1.0})
    rig = spikewave.Rig(spikewave.StreamInfo(RATE_HZ, ("EEG1", "EEG2")), settings, trigger=str)
    rig.arm()
    with tempfile.TemporaryDirectory() as folder:
        started_at = time.perf_counter()
        with spikewave.EventLog(Path(folder, "log.jsonl")) as log:
            source = Stored(rig.info, faulty(24 * days, gaps, memory_mb))
            sinks = [log, lambda event: emitted.update([event.type])]
            spikewave.Pipeline(source, engine=rig, sinks=sinks).run()
        wall_s = time.perf_counter() - started_at
        events = list(spikewave.read_events(Path(folder, "log.jsonl")))
    checks = {
        "The clock ends on the last sample": rig.time_s == days * 86_400,
        "Every gap is logged at its exact samples": gaps
        == [(e.start_s, e.end_s) for e in events if e.type == "gap"],
        "Every decision lies on a sample": all(
            round(e.decided_s * RATE_HZ) / RATE_HZ == e.decided_s for e in events
        ),
        "The log has every event, without a hole": [e.seq for e in events]
        == list(range(emitted.total())),
        "Every onset is decided and closed": emitted["onset"]
        == emitted["trigger"]
        == emitted["offset"] + emitted["retracted"],
    }
    print(f"{days} days at {days * 86_400 / wall_s:.0f} times real time: {dict(emitted)}")
    print("Memory at the end of each day, MB:", ", ".join(f"{mb:.0f}" for mb in memory_mb))
    for name, passed in checks.items():
        print(f"{name}: {'yes' if passed else 'NO'}")
    raise SystemExit(not all(checks.values()))


if __name__ == "__main__":
    main()
