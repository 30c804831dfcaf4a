"""Writing a run's samples and events to a folder, as they come."""

import errno
import itertools
import math
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from online.config import Settings
from online.detectors.swd.network.weights import is_shipped, load_weights, weights_path
from online.engine import BaseEngine
from online.events import Event
from online.outputs import run_folder
from online.outputs.background import ITEM_BYTES, BackgroundSink
from online.outputs.run_folder import CHUNK, CHUNKS, EVENTS, SAMPLE, SAMPLES
from stream.errors import InputError
from stream.info import Chunk
from stream.output import atomic, make_folder, write_text
from stream.text import StrPath

WRITE_EVERY_S = 0.1
SYNC_EVERY_S = 0.5
_QUEUED_BYTES = 2**29


def check_folder(folder: StrPath) -> None:
    """Refuse a place that holds anything."""
    path = Path(folder)
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{folder} exists, and is never overwritten. Record to a new folder.")


class _Series:
    """Numbered files that are only appended to."""

    def __init__(self, folder: Path, pattern: str) -> None:
        self._paths = (folder / pattern.format(number) for number in itertools.count())
        self._open()

    def _open(self) -> None:
        self._file, self.size = next(self._paths).open("xb", buffering=0), 0

    def write(self, data: Any) -> None:
        left = memoryview(data).cast("B")
        self.size += len(left)
        while left:
            left = left[self._file.write(left) :]

    def handle(self) -> int:
        """Return a handle of its own to the present file."""
        return os.dup(self._file.fileno())

    def turn(self) -> None:
        self.close()
        self._open()

    def close(self) -> None:
        with self._file:
            if not self._file.closed:
                os.fsync(self._file.fileno())


class Recorder(BackgroundSink):
    """A sink for a run's events, whose `take` gets its chunks.

    The index is written before its samples, and both before their events, so whatever is on the
    disk at any moment is a whole run. Only a `patient` recorder ever waits for the disk.
    """

    def __init__(
        self,
        folder: StrPath,
        engine: BaseEngine,
        start_time: datetime | None,
        *,
        closed_loop: bool,
        patient: bool,
    ) -> None:
        check_folder(folder)
        self._folder = make_folder(folder)
        self._synced_at = -math.inf
        self._row_bytes = SAMPLE.itemsize * len(engine.info.channels)
        try:
            self._samples, self._chunks, self._events = (
                _Series(self._folder, each) for each in (SAMPLES, CHUNKS, EVENTS)
            )
        except OSError as error:
            raise InputError(
                f"Cannot record to {folder}: {error.strerror}. Choose another."
            ) from None
        if engine.started_from is not None:
            engine.started_from.save(self._folder / run_folder.CALIBRATION)
        settings = engine.settings.with_weights(partial(_kept_weights, self._folder))
        write_text(
            self._folder / run_folder.HEADER, _header(engine, settings, start_time, closed_loop)
        )
        # A sync can take seconds, and writing must go on meanwhile.
        self._syncer = ThreadPoolExecutor(1)
        self._syncing = self._syncer.submit(_sync, [])
        super().__init__(
            str(folder), lossless=patient, every_s=WRITE_EVERY_S, most_bytes=_QUEUED_BYTES
        )

    def take(self, first_sample: int, chunk: Chunk) -> None:
        """Queue a chunk, whose samples must not be changed afterwards."""
        size = chunk.samples.nbytes + ITEM_BYTES
        if not self._offer((first_sample, chunk), size, wait=self._lossless):
            self.failure = self.failure or OSError(errno.EIO, "the disk does not keep up")
            self._raise_failure()

    def __call__(self, event: Event) -> None:
        """Queue an event. It is taken even when the queue is full of samples."""
        self._offer(event, 0)

    def close(self) -> None:
        """Write all that is queued, and stop."""
        self._stop(None if self.failure is None else 5.0)
        self._raise_failure()

    def release(self) -> None:
        """Sync and close the files."""
        with ExitStack() as stack:
            for series in (self._samples, self._chunks, self._events):
                stack.callback(series.close)
            self._syncer.shutdown()

    def _failure_message(self, cause: str) -> str:
        return (
            f"Recording to {self._folder} failed: {cause}. The run has stopped; what was "
            "recorded opens as it is. Free some space or check the drive, and start a new run."
        )

    def write(self, items: list[Any]) -> None:
        """Write chunks and then events, and have the files synced now and then."""
        waiting, size = list[tuple[int, Chunk]](), max(self._samples.size, self._chunks.size)
        for first, chunk in (item for item in items if not isinstance(item, Event)):
            cost = max(len(chunk.samples) * self._row_bytes, CHUNK.itemsize)
            if size and size + cost > run_folder.PART_BYTES:
                self._write_chunks(waiting)
                self._samples.turn()
                self._chunks.turn()
                waiting, size = [], 0
            waiting.append((first, chunk))
            size += cost
        self._write_chunks(waiting)
        for line in (msgspec.json.encode(i) + b"\n" for i in items if isinstance(i, Event)):
            if self._events.size and self._events.size + len(line) > run_folder.PART_BYTES:
                self._events.turn()
            self._events.write(line)
        if time.monotonic() - self._synced_at > SYNC_EVERY_S and self._syncing.done():
            self._syncing.result()
            self._synced_at = time.monotonic()
            handles = [series.handle() for series in (self._samples, self._chunks, self._events)]
            self._syncing = self._syncer.submit(_sync, handles)

    def _write_chunks(self, chunks: list[tuple[int, Chunk]]) -> None:
        if not chunks:
            return
        to_unix_s, entries = time.time() - time.perf_counter(), []
        for first, chunk in chunks:
            arrived_s = chunk.arrived_at and chunk.arrived_at + to_unix_s
            entries.append((first, len(chunk.samples), chunk.source_time_s, arrived_s, chunk.age_s))
        self._chunks.write(np.array(entries, CHUNK).tobytes())  # None becomes NaN.
        self._samples.write(np.concatenate([c.samples for _, c in chunks], dtype=SAMPLE))


def _sync(handles: list[int]) -> None:
    with ExitStack() as stack:
        for handle in handles:
            stack.callback(os.close, handle)
        for handle in handles:
            os.fsync(handle)


def _kept_weights(folder: Path, choice: str) -> str:
    """Copy a lab's own weights into the folder, so that the run outlives their file."""
    if is_shipped(choice):
        return choice
    name = run_folder.WEIGHTS.format(load_weights(choice).sha256[:12])
    with atomic(folder / name) as partial_path:
        shutil.copyfile(weights_path(choice), partial_path)
    return name


def _header(
    engine: BaseEngine, settings: Settings, start_time: datetime | None, closed_loop: bool
) -> str:
    info = engine.info
    if info.channels_chosen and not settings.channels and not settings.animals:
        settings = settings.changed(channels=engine.channels)
    header = run_folder.Header(
        version=run_folder.VERSION,
        spikewave=version("spikewave"),
        start_time=start_time.isoformat() if start_time else None,
        rate_hz=info.rate_hz,
        channels=list(info.channels),
        units=list(info.units),
        closed_loop=closed_loop,
        settings=settings.to_dict(),
    )
    return msgspec.json.format(msgspec.json.encode(header), indent=1).decode() + "\n"
