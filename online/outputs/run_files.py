"""Writing the files of one recorded run."""

import itertools
import math
import os
import shutil
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from online.detectors.swd.network.weights import is_shipped, load_weights, weights_path
from online.engine import BaseEngine
from online.events import Event
from online.outputs import run_folder
from online.outputs.run_folder import CHUNK, CHUNKS, EVENTS, SAMPLE, SAMPLES, Header
from online.rig import Rig
from online.settings.calibration import Calibration
from stream.errors import InputError
from stream.info import Chunk
from stream.live import Closing
from stream.output import atomic, make_folder, write_text
from stream.text import StrPath

SYNC_EVERY_S = 0.5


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
        self.path = next(self._paths)
        self._file, self.size = self.path.open("xb", buffering=0), 0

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


class RunFiles(Closing):
    """The index is written before its samples, so whatever is on the disk is a whole run.

    `series` says which run this one follows, if it is a folder under a root.
    """

    def __init__(
        self,
        folder: StrPath,
        engine: BaseEngine,
        start_time: datetime | None,
        calibration: Calibration | None,
        series: run_folder.Series | None = None,
    ) -> None:
        check_folder(folder)
        self.folder, self.is_open = make_folder(folder), True
        self._synced_at = -math.inf
        self._row_bytes = SAMPLE.itemsize * len(engine.info.channels)
        try:
            self._samples, self._chunks, self._events = (
                _Series(self.folder, each) for each in (SAMPLES, CHUNKS, EVENTS)
            )
        except OSError as error:
            raise InputError(
                f"Cannot record to {folder}: {error.strerror}. Choose another."
            ) from None
        if calibration is not None:
            calibration.save(self.folder / run_folder.CALIBRATION)
        header = msgspec.json.encode(_header(self.folder, engine, start_time, series))
        write_text(
            self.folder / run_folder.HEADER, msgspec.json.format(header, indent=1).decode() + "\n"
        )
        # A sync can take seconds, and writing must go on meanwhile.
        self._syncer = ThreadPoolExecutor(1)
        self._syncing = self._syncer.submit(_sync, [])

    def close(self) -> None:
        """Sync and close the files."""
        self.is_open = False
        with ExitStack() as stack:
            for series in (self._samples, self._chunks, self._events):
                stack.callback(series.close)
            self._syncer.shutdown()

    def write_chunks(self, chunks: Sequence[tuple[int, Chunk]]) -> None:
        """Append chunks, each with the number of its first sample."""
        waiting, size = list[tuple[int, Chunk]](), max(self._samples.size, self._chunks.size)
        for first, chunk in chunks:
            cost = max(len(chunk.samples) * self._row_bytes, CHUNK.itemsize)
            if size and size + cost > run_folder.PART_BYTES:
                self._append(waiting)
                self._samples.turn()
                self._chunks.turn()
                waiting, size = [], 0
            waiting.append((first, chunk))
            size += cost
        self._append(waiting)

    def write_event(self, event: Event) -> None:
        """Append an event. That is possible after `close` too."""
        line = msgspec.json.encode(event) + b"\n"
        if not self.is_open:
            with self._events.path.open("ab") as file:
                file.write(line)
                file.flush()
                os.fsync(file.fileno())
            return
        if self._events.size and self._events.size + len(line) > run_folder.PART_BYTES:
            self._events.turn()
        self._events.write(line)

    def sync_if_due(self) -> None:
        """Have the files synced now and then, without waiting for that."""
        if time.monotonic() - self._synced_at > SYNC_EVERY_S and self._syncing.done():
            self._syncing.result()
            self._synced_at = time.monotonic()
            handles = [series.handle() for series in (self._samples, self._chunks, self._events)]
            self._syncing = self._syncer.submit(_sync, handles)

    def _append(self, chunks: list[tuple[int, Chunk]]) -> None:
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
    folder: Path, engine: BaseEngine, start_time: datetime | None, series: run_folder.Series | None
) -> Header:
    info, settings = engine.info, engine.settings.with_weights(partial(_kept_weights, folder))
    if info.channels_chosen and not settings.channels and not settings.animals:
        settings = settings.changed(channels=engine.channels)
    return Header(
        version=run_folder.VERSION,
        spikewave=version("spikewave"),
        start_time=start_time.isoformat() if start_time else None,
        rate_hz=info.rate_hz,
        channels=list(info.channels),
        units=list(info.units),
        closed_loop=isinstance(engine, Rig),
        series=series,
        settings=settings.to_dict(),
    )
