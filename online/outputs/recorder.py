"""Keeping a run's samples and events, as they come."""

import errno
import math
import shutil
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from online.engine import BaseEngine
from online.events import Event
from online.outputs.background import ITEM_BYTES, BackgroundSink
from online.outputs.run_files import RunFiles
from online.outputs.run_folder import CHUNK
from stream.info import Chunk
from stream.text import StrPath

WRITE_EVERY_S = 0.1
_QUEUED_BYTES = 2**29
_MEASURE_EVERY_S = 5.0


class BaseRecorder(BackgroundSink):
    """A sink for a run's events, whose `take` gets its chunks. Only a `patient` one ever waits."""

    def __init__(self, folder: Path, *, patient: bool) -> None:
        self.folder, self.free_bytes, self._measured_at = folder, math.inf, -math.inf
        self.stored_bytes = 0
        super().__init__(
            str(folder), lossless=patient, every_s=WRITE_EVERY_S, most_bytes=_QUEUED_BYTES
        )

    def take(self, first_sample: int, chunk: Chunk) -> None:
        """Queue a chunk, whose samples must not be changed afterwards."""
        size = chunk.samples.nbytes + ITEM_BYTES
        self.stored_bytes += chunk.samples.nbytes + CHUNK.itemsize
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

    def _failure_message(self, cause: str) -> str:
        return (
            f"Recording to {self.folder} failed: {cause}. The run has stopped; what was "
            "recorded opens as it is. Free some space or check the drive, and start a new run."
        )

    def _measure_space(self) -> None:
        if time.monotonic() - self._measured_at > _MEASURE_EVERY_S:
            self._measured_at = time.monotonic()
            with suppress(OSError):  # The folder may have been renamed, which writing survives.
                self.free_bytes = shutil.disk_usage(self.folder).free


class Recorder(BaseRecorder):
    """Records into one folder."""

    def __init__(
        self, folder: StrPath, engine: BaseEngine, start_time: datetime | None, *, patient: bool
    ) -> None:
        self._files = RunFiles(folder, engine, start_time, engine.started_from)
        super().__init__(self._files.folder, patient=patient)

    def write(self, items: list[Any]) -> None:
        """Write the chunks first, so that no event is ever ahead of its samples."""
        self._files.write_chunks([item for item in items if not isinstance(item, Event)])
        for event in (item for item in items if isinstance(item, Event)):
            self._files.write_event(event)
        self._files.sync_if_due()
        self._measure_space()

    def release(self) -> None:
        """Sync and close the files."""
        self._files.close()
