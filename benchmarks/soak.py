"""A month of an armed rack at full speed, with kills, stalls and dead cables.

Each leg is a process of its own under one root, with a clock that follows the signal. The last
seconds before a kill come in real time, as from an amplifier. Each finished day is compared, sample
by sample, with what was sent, and then its samples are removed.
"""

import argparse
import json
import logging
import multiprocessing
import os
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import spikewave
from online.outputs.daily import dated_folders
from online.outputs.run_folder import CHUNK

RATE_HZ = 250
MINUTE, HOUR, DAY = 60 * RATE_HZ, 3600 * RATE_HZ, 86_400 * RATE_HZ
FAST_CHUNK, LIVE_CHUNK, LIVE_BEFORE_KILL = 10 * RATE_HZ, 5, 4 * RATE_HZ
REBOOT = 90 * RATE_HZ
ZONE, BEGINS = "CET-1CEST,M3.5.0,M10.5.0/3", "2027-03-10 09:00+01:00"
"""Summer time begins on the 19th day."""
POLICY = {"sham_fraction": 0.5, "blank_s": 1.0, "max_age_s": 60, "schedule": "07:00-05:00"}


class Rack:
    """The same simulated hour for each animal, shifted, with a dead cable about once a day."""

    def __init__(self, animals: int, days: float) -> None:
        hour = np.concatenate(
            [c.samples for c in spikewave.Simulation(3600, rate_hz=RATE_HZ, n_channels=1).chunks()]
        )
        self._hour = np.hstack([np.roll(hour, n * 51_007) for n in range(animals)])
        self.info = spikewave.StreamInfo(RATE_HZ, [f"rat{n + 1}" for n in range(animals)])
        self.end, rng = round(days * DAY), np.random.default_rng(0)
        starts = rng.integers(MINUTE, self.end, (2, max(2, round(days)))).tolist()
        self.dead = [
            (at, at + int(rng.integers(MINUTE, HOUR)), int(rng.integers(animals)))
            for at in starts[0]
        ]
        self.stalls = sorted((at, at + int(rng.integers(3, 600)) * RATE_HZ) for at in starts[1])

    def read(self, first: int, end: int) -> np.ndarray:
        samples = self._hour.take(np.arange(first, end) % HOUR, axis=0)
        for start, stop, animal in self.dead:
            samples[max(0, start - first) : max(0, stop - first), animal] = 0
        return samples


class Amplifier(spikewave.Source):
    def __init__(self, rack: Rack, first: int, kill_at: int, sent: Any) -> None:
        super().__init__()
        self.info, self._sent, self._steps = rack.info, sent, self._chunks(rack, first, kill_at)
        self.stop = threading.Event()

    def _chunks(self, rack: Rack, first: int, kill_at: int) -> Iterator[spikewave.Chunk | None]:
        live_from = kill_at - LIVE_BEFORE_KILL
        while first < rack.end:
            if stall := next((s for s in rack.stalls if s[0] <= first < s[1] < live_from), None):
                while not self._stalled:
                    yield time.sleep(0.1)
                first = stall[1]
            end = min(first + FAST_CHUNK, live_from) if first < live_from else first + LIVE_CHUNK
            end = min(end, rack.end)
            if first >= live_from:
                time.sleep(LIVE_CHUNK / RATE_HZ)
            samples, self._sent.value = rack.read(first, end), end
            yield spikewave.Chunk(samples, first, time.perf_counter(), end / RATE_HZ, 0.0)
            first = end
        self.stop.set()

    def _receive(self, timeout_s: float) -> None:
        if chunk := next(self._steps, None):
            self._deliver(chunk)

    def close(self) -> None:
        pass


def leg(root: Path, options: argparse.Namespace, first: int, kill_at: int, sent: Any) -> None:
    logging.disable()
    begins_s = datetime.fromisoformat(BEGINS).timestamp()
    time.time = lambda: begins_s + sent.value / RATE_HZ
    source = Amplifier(Rack(options.animals, options.days), first, kill_at, sent)
    settings = spikewave.Settings(per_channel=True, trigger=POLICY)
    with spikewave.DailyResults() as results:
        given = {"record_root": root, "on_folder": results, "trigger": str, "arm": True}
        with spikewave.Pipeline(source, settings, stop=source.stop, **given) as pipeline:
            pipeline.run()
        results.wait()


class Audit:
    """Reads each finished folder as a stranger would."""

    def __init__(self, rack: Rack, root: Path) -> None:
        self._rack, self._root, self.seen = rack, root, set[Path]()
        self.end = self.stored = self.in_gaps = self.wrong = 0
        self.events, self.faults = Counter[str](), list[str]()
        self.ends: list[int] = []

    def catch_up(self) -> None:
        for folder in dated_folders(self._root):
            if folder not in self.seen:
                if not (folder / "results/summary.csv").exists():
                    return
                self.seen.add(folder)
                self._check(folder)

    def _check(self, folder: Path) -> None:
        (entry,) = np.fromfile(folder / "chunks-000000.bin", CHUNK, 1)
        origin = round(entry["source_time_s"] * RATE_HZ) - int(entry["rows"])
        series = json.loads((folder / "run.json").read_text())["series"]
        missing, self.in_gaps = origin - self.end, self.in_gaps + origin - self.end
        slack_s = 0 if series["same_engine"] else 0.5  # After a kill, only the clock can tell.
        if missing < 0 or abs(missing / RATE_HZ - series["gap_s"]) > slack_s:
            self.faults.append(f"{folder.name} misstates the {missing} samples before it")
        with spikewave.open_recording(folder) as recording:
            for chunk in recording.chunks():
                first, rows = origin + chunk.first_sample, len(chunk.samples)
                self.wrong += int((chunk.samples != self._rack.read(first, first + rows)).sum())
                self.stored, self.end = self.stored + rows, first + rows
        self.ends.append(self.end)
        self._check_log(folder, list(spikewave.read_events(folder)))
        for path in folder.glob("samples-*"):
            path.unlink()

    def _check_log(self, folder: Path, events: list[spikewave.Event]) -> None:
        own = Counter(getattr(e, "state", None) or getattr(e, "action", e.type) for e in events)
        self.events += own
        self.in_gaps += sum(
            round((e.end_s - e.start_s) * RATE_HZ) for e in events if e.type == "gap"
        )
        if [event.seq for event in events] != list(range(len(events))):
            self.faults.append(f"{folder.name} has a hole in its log")
        decided = sum(event.type == "trigger" for event in events)
        if own["finished"] and not own["onset"] == decided == own["offset"] + own["retracted"]:
            self.faults.append(f"{folder.name} has an onset that is not decided or not closed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=30)
    parser.add_argument("--animals", type=int, default=16)
    parser.add_argument("--kills", type=int, default=10, help="all in the first half")
    options = parser.parse_args()
    os.environ["TZ"] = ZONE
    rack, context = Rack(options.animals, options.days), multiprocessing.get_context("spawn")
    spots = np.linspace(0, rack.end / 2, options.kills + 1)[1:]
    kills = (spots * np.random.default_rng(1).uniform(0.97, 1, len(spots))).astype(int).tolist()
    sent, handed, memory_mb = context.RawValue("q", 0), list[int](), dict[int, list[float]]()
    began_at = time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["SPIKEWAVE_CACHE_DIR"], root = scratch, Path(scratch, "rack")
        root.mkdir()
        audit = Audit(rack, root)
        for kill_at in [*sorted(kills), 2 * rack.end]:
            process = context.Process(target=leg, args=(root, options, sent.value, kill_at, sent))
            process.start()
            watched, memory_mb = psutil.Process(process.pid), {}
            while process.is_alive() and sent.value < kill_at:
                if sent.value < min(kill_at - HOUR, rack.end):
                    day = memory_mb.setdefault(sent.value // DAY, [])
                    day.append(watched.memory_info().rss / 1e6)
                    audit.catch_up()
                time.sleep(0.1)
            if process.is_alive():
                children = watched.children()
                process.kill()
                process.join()
                for child in children:  # As a reboot would.
                    child.kill()
                handed.append(sent.value)
                sent.value += REBOOT
        audit.catch_up()
        folders = len(dated_folders(root))
        counted = sum(
            a["fired"] for a in json.loads((root / "limits.json").read_text())["animals"].values()
        )
    wall_s = time.perf_counter() - began_at
    lost_s = [(at - max(end for end in audit.ends if end <= at)) / RATE_HZ for at in handed]
    by_day = [float(np.median(day)) for day in memory_mb.values()]
    fired = audit.events["delivered"] + audit.events["sham"]
    checks = {
        "Every folder has its results": len(audit.seen) == folders,
        "Every stored sample is the one that was sent": not audit.wrong,
        "Every sample is stored or in a gap": audit.stored + audit.in_gaps == rack.end,
        "Every log is whole, and states its gaps": not audit.faults,
        "At most 1 s is lost at a kill": len(lost_s) == options.kills
        and max(lost_s, default=0) <= 1,
        "The limits have counted every stimulus": counted >= fired,
        "Memory is flat, within 5%": by_day[-1] <= 1.05 * by_day[min(1, len(by_day) - 1)],
    }
    speed = rack.end / RATE_HZ / wall_s
    print(f"{options.days:g} days of {options.animals} animals at {speed:.0f} times real time")
    print(f"{folders} folders; {audit.in_gaps / RATE_HZ:.0f} s in gaps; {dict(audit.events)}")
    print(f"Stimuli and shams: {fired} logged, {counted} counted by the limits")
    print("Lost at each kill, s:", ", ".join(f"{s:.2f}" for s in lost_s))
    print("Memory on each day of the last leg, MB:", ", ".join(f"{mb:.0f}" for mb in by_day))
    for line in (*audit.faults, *(f"{n}: {'yes' if ok else 'NO'}" for n, ok in checks.items())):
        print(line)
    raise SystemExit(not all(checks.values()))


if __name__ == "__main__":
    main()
