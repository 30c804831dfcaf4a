"""What every live source and sender has in common."""

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Self, TypeVar

from stream.errors import Unreachable, notice
from stream.info import Chunk, StreamInfo

WAKE_S = 0.1
"""The longest wait in one library call. Signals such as Ctrl-C are handled between calls."""
STALL_S = 2.0
LOOK_AGAIN_S = 5.0
"""A sender that is silent for this long may have vanished without closing its socket."""
RETRY_S = 0.5
_EARLIEST_AGE_S = -0.05
_LATEST_AGE_S = 3600.0

Opened = TypeVar("Opened")


def patiently(open_it: Callable[[], Opened], wait_s: float) -> Opened:
    """Try to open something for `wait_s` seconds, for as long as it is `Unreachable`."""
    deadline = time.perf_counter() + wait_s
    while True:
        try:
            return open_it()
        except Unreachable:
            if time.perf_counter() + RETRY_S > deadline:
                raise
        time.sleep(RETRY_S)


@dataclass(frozen=True)
class SourceStatus:
    """A change in a stream's health. A run logs it as a `status` event.

    Parameters
    ----------
    state, message
        A word such as "stalled", and a sentence for people.
    """

    state: str
    message: str


@dataclass(frozen=True)
class Marker:
    """A TTL line of the source changed.

    Parameters
    ----------
    sample
        When, counted from the stream's first sample.
    line
        Its number, from 1.
    high
        Its new level.
    """

    sample: int
    line: int
    high: bool


class Closing(ABC):
    """Something to use in a `with` statement."""

    @abstractmethod
    def close(self) -> None:
        """Release what is held. Closing twice is harmless."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Source(Closing):
    """The base class of live streams, whose samples are in microvolts where the unit is known.

    A subclass takes these three arguments, calls this constructor, connects and sets `info`. If it
    cannot connect, it raises `InputError`, or `Unreachable` if that may work later.
    `register_source` gives it the word before the colon in its addresses. It writes two methods:

    - `_receive(timeout_s)` waits at most that many seconds for samples, and returns as soon as
      there are any. It passes each `Chunk` to `_deliver(chunk)`, and any news of the stream to
      `_report(state, message)`. It raises `RunError` if the stream cannot go on.
    - `close()` disconnects, and must be harmless when called twice.

    The subclass converts samples to the units in `info`, and gives each chunk a new float32 array.
    It sets `first_sample` so that gaps show, and `arrived_at` so that a backlog fires no trigger.
    This class reports a stream that is silent for 2 s as "stalled", and later as "resumed".

    Parameters
    ----------
    place
        What follows the colon in its address.
    wait_s, unit
        As for `open_source`. They are for the subclass: this constructor uses no argument.

    Attributes
    ----------
    info : StreamInfo
        Its rate and channels.
    """

    info: StreamInfo

    def __init__(self, place: str = "", wait_s: float = 0.0, unit: str | None = None) -> None:
        self._ready: deque[Chunk | SourceStatus | Marker] = deque()
        self._heard_at = time.perf_counter()
        self._stalled = False
        self._told_age_unknown = False

    @abstractmethod
    def _receive(self, timeout_s: float) -> None:
        """Wait for the first sample, and pass on what came through `_deliver` or `_report`."""

    def read(self, timeout_s: float = WAKE_S) -> Chunk | SourceStatus | Marker | None:
        """Return the next samples as soon as there are any, or else news of the stream.

        Parameters
        ----------
        timeout_s
            The longest wait, in seconds. By default, 0.1.

        Returns
        -------
        Chunk, SourceStatus, Marker or None
            A `SourceStatus` has the `state` and `message` of a change in the stream's health. A
            `Marker` says that a TTL `line` went `high` or low at a `sample`. None means that
            nothing came.
        """
        if not self._ready:
            self._receive(timeout_s)
            if not self._ready and not self._stalled and self._silence_s() > STALL_S:
                self._stalled = True
                self._report("stalled", f"No samples for {STALL_S:g} s. Waiting for the stream.")
        return self._ready.popleft() if self._ready else None

    def chunks(self) -> Iterator[Chunk]:
        """Yield chunks for ever; news of the stream becomes notices."""
        while True:
            item = self.read()
            if isinstance(item, Chunk):
                yield item
            elif isinstance(item, SourceStatus):
                notice(item.message)

    def _silence_s(self) -> float:
        return time.perf_counter() - self._heard_at

    def _report(self, state: str, message: str) -> None:
        self._ready.append(SourceStatus(state, message))

    def _deliver(self, chunk: Chunk) -> None:
        if self._stalled:
            self._stalled = False
            self._report("resumed", f"Samples again after {self._silence_s():.1f} s.")
        self._heard_at = time.perf_counter()
        if chunk.age_s is None or not _EARLIEST_AGE_S < chunk.age_s < _LATEST_AGE_S:
            chunk.age_s = None
            if not self._told_age_unknown:
                self._told_age_unknown = True
                self._report(
                    "age_unknown",
                    "Transport age is unknown: the stream's timestamps are missing, "
                    "or do not follow this machine's clock.",
                )
        self._ready.append(chunk)


class StoredSource(Closing):
    """Samples that are all there already. `Recording` is the one kind."""

    info: StreamInfo
    name: str
    duration_s: float
    start_time: datetime | None
    reopen: "Callable[[], StoredSource] | None" = None
    """Opens it once more, also in another process."""

    @abstractmethod
    def timed_chunks(self, speed: float | None, size: int | None = None) -> Iterator[Chunk | None]:
        """Yield the chunks, paced unless `speed` is None. None is a moment without samples."""


class Sender(Closing):
    """Offers samples as a live stream."""

    address: str
    """What a receiver gives to `open_source`."""

    @abstractmethod
    def wait_for_receiver(self, timeout_s: float) -> bool:
        """Return True as soon as someone listens; samples sent before that reach nobody."""

    @abstractmethod
    def send(self, chunk: Chunk) -> bool:
        """Send a chunk. False means that a receiver is behind, and it must be sent again."""
