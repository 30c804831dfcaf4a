import contextlib
import csv
import json
import math
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import edfio
import numpy as np

import spikewave
from spikewave import cli
from stream.live import StoredSource

EPISODE_TYPES = ("onset", "confirmed", "offset", "retracted")
NEGATIVES = ("sleep_a", "sleep_b", "chewing", "wake_theta", "hippocampal_theta")
MORE_NEGATIVES = (
    "clipped/running_theta",
    "anaesthesia",
    "entorhinal",
    "accumbens_a",
    "accumbens_b",
)
_RUN_FIELDS = ("seq", "latency_ms", "source_time_s", "transport_age_ms")


class Stored(StoredSource):
    """Any chunks, as a recording gives them."""

    name, duration_s, start_time = "chunks", math.inf, None

    def __init__(self, info, chunks):
        self.info, self._chunks = info, chunks

    def timed_chunks(self, speed, size=None):
        return iter(self._chunks)

    def close(self):
        pass


class Live(spikewave.Source):
    """Samples as a live source gives them, `size` at a time; `at_half` is called halfway."""

    def __init__(self, info, samples, size, at_half=lambda: None):
        super().__init__()
        self.info, self._samples, self._size, self._at_half = info, samples, size, at_half
        self._at = 0

    def _receive(self, timeout_s):
        if self._at == len(self._samples) // 2:
            self._at_half()
        self._deliver(spikewave.Chunk(self._samples[self._at : self._at + self._size], self._at))
        self._at += self._size

    def close(self):
        pass


def whole(recording):
    return np.concatenate([chunk.samples for chunk in recording.chunks()])


def simulate(seconds, scenes=(), **options):
    """Return simulated samples; a scene is (start, end) for a discharge, or (start, end, name)."""
    labels = [spikewave.Label(*scene) for scene in scenes]
    return whole(spikewave.Simulation(seconds, scenes=labels, **{"n_channels": 1} | options))


def new_engine(n_channels=1, rate_hz=1000.0, **settings):
    info = spikewave.StreamInfo(rate_hz, [f"c{number}" for number in range(n_channels)])
    return spikewave.Engine(info, spikewave.Settings(**settings))


def detect(samples, rate_hz=1000.0, **settings):
    engine = new_engine(samples.shape[1], rate_hz, **settings)
    return engine.process(samples) + engine.finish()


def detect_exactly(samples, rate_hz=1000.0, **settings):
    info = spikewave.StreamInfo(rate_hz, [f"c{number}" for number in range(samples.shape[1])])
    engine = spikewave.ExactEngine(info, spikewave.Settings(**settings))
    return engine.process(samples) + engine.finish()


def offsets(events, kind=None):
    return [event for event in of_type(events, "offset") if kind in (None, event.kind)]


def of_type(events, name):
    return [event for event in events if event.type == name]


def types(events):
    return [event.type for event in events]


def episodes(events):
    """The episode events, without the fields that differ between a live run and a replay."""
    records = [event if isinstance(event, dict) else event.to_dict() for event in events]
    return [
        {name: value for name, value in record.items() if name not in _RUN_FIELDS}
        for record in records
        if record["type"] in EPISODE_TYPES
    ]


def write_edf(path, samples, rate_hz, names=None, unit="uV", **options):
    names = names or [f"EEG{number + 1}" for number in range(samples.shape[1])]
    signals = [
        edfio.EdfSignal(column.astype(float), rate_hz, label=name, physical_dimension=unit)
        for name, column in zip(names, samples.T, strict=True)
    ]
    edfio.Edf(signals, **options).write(path)
    return path


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    command = [sys.executable, "-m", "spikewave", *map(str, arguments)]
    return subprocess.Popen(command, text=True, encoding="utf-8", **pipes | options)


def full_disk(file_bytes):
    """Options of `start` under which no file can grow past a size, as on a full disk."""
    import resource

    # Coverage and the bytecode cache would meet the limit too, and leave broken files.
    env = {name: value for name, value in os.environ.items() if "COVERAGE" not in name}
    return {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (file_bytes, file_bytes)),
        "env": env | {"PYTHONDONTWRITEBYTECODE": "1"},
    }


def finish(process, status=0):
    """Wait for a command, and return its output and its messages."""
    try:
        output, messages = process.communicate(timeout=120)
    finally:
        process.kill()
    assert process.returncode == status, messages
    assert "Traceback" not in (messages or "")
    return output, messages


def command(*arguments, status=0, **options):
    return finish(start(*arguments, **options), status)


def call(capsys, arguments, status=0):
    """Run a command in this process, which is far quicker than starting another."""
    words = arguments.split() if isinstance(arguments, str) else list(map(str, arguments))
    returned = cli.main(words)
    output, messages = capsys.readouterr()
    assert returned == status, messages
    return output, messages


def parse(lines):
    return [json.loads(line) for line in lines.splitlines()]


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def read_until(source, wanted):
    """Read a live source up to the first item that is wanted; return all that came."""
    items, deadline = [], time.monotonic() + 30
    while not items or not wanted(items[-1]):
        assert time.monotonic() < deadline, f"waited in vain, after {items[-5:]}"
        if (item := source.read()) is not None:
            items.append(item)
    return items


def is_chunk(item):
    return isinstance(item, spikewave.Chunk)


def has_state(state):
    return lambda item: getattr(item, "state", None) == state


def rows(path, *names):
    """Return a CSV file's rows: whole, or only the cells of some columns, with numbers as such."""
    with open(path, encoding="utf-8", newline="") as file:  # noqa: PTH123
        found = list(csv.DictReader(file))
    return [tuple(_number(row[name]) for name in names) for row in found] if names else found


def _number(cell):
    with contextlib.suppress(ValueError):
        return float(cell)
    return cell


def write_log(path, episodes, duration_s=100.0, members=None, more=(), start_time=None):
    """Write the log of a run that found these (start, end[, subject[, confirmed]])."""
    members = members or {"animal": ["EEG1"]}
    channels = [name for own in members.values() for name in own]
    details = {"subjects": list(members), "members": members, "channels": channels}
    details |= {"settings": {"detectors": ["swd"]}, "start_time": start_time}
    events = [spikewave.StatusEvent(state="started", message="", details=details, decided_s=0.0)]
    for number, (start_s, end_s, *rest) in enumerate(episodes, start=1):
        subject, confirmed = [*rest, *("animal", True)[len(rest) :]]
        events.append(
            spikewave.EpisodeEvent(
                type="offset" if confirmed else "retracted",
                id=number,
                detector="swd",
                kind="swd",
                reason="ended",
                subject=subject,
                channel=members[subject][0],
                spike_count=9,
                start_s=start_s,
                end_s=end_s,
                decided_s=end_s,
                frequency_hz=7.0,
            )
        )
    events += [*more, spikewave.StatusEvent(state="finished", message="", decided_s=duration_s)]
    Path(path).write_text("".join(f"{event.to_json()}\n" for event in events), "utf-8")
    return events
