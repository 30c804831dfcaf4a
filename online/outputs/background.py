"""Handing events and samples to something slow, without making the detecting thread wait."""

import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any

from online.events import Event
from stream.errors import RunError
from stream.live import Closing

Sink = Callable[[Event], object]

ITEM_BYTES = 400
"""About what Python spends on a chunk or an event, besides the samples."""
QUEUED_BYTES = 100_000 * ITEM_BYTES
_WAIT_S = 0.005


class BackgroundSink(Closing):
    """The base class of sinks that write events on their own thread, so detection need not wait.

    A sink is something to call with each event. Give it to a `Pipeline` among its `sinks`, and
    close it afterwards, or use it in a `with` statement.

    A subclass writes `write`, and `release` if it holds a file or socket. It opens that first and
    calls this constructor last, because the thread starts here.

    If `write` raises an error, writing stops. The next event, or else `close`, raises `RunError`.

    Parameters
    ----------
    name
        What it writes to, for messages.
    lossless
        What happens when the queue is full. True makes the caller wait, and False drops the event.
    every_s
        Write at this interval in seconds, so that the caller need not wake the thread. By default,
        it writes at once.
    most_bytes
        The size of the queue, in which an event counts as 400 bytes. By default, it holds 100,000
        events.

    Attributes
    ----------
    failure : Exception or None
        The error that stopped the writing, if any.
    """

    def __init__(
        self, name: str, *, lossless: bool, every_s: float | None = None, most_bytes: int = 0
    ) -> None:
        self._name, self._lossless = name, lossless
        self._every_s, self._most_bytes = every_s, most_bytes or QUEUED_BYTES
        self._queue: deque[tuple[Any, int]] = deque()
        # Each count has one writer, so neither needs a lock.
        self._bytes_in = self._bytes_out = 0
        self.failure: Exception | None = None
        self._told_failure = self._closing = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._drain, name=name, daemon=True)
        self._thread.start()

    @abstractmethod
    def write(self, items: list[Any]) -> None:
        """Pass on what has gathered in the queue. This runs on the sink's own thread.

        Parameters
        ----------
        items
            The events since the last time, oldest first. There may be none.
        """

    def release(self) -> None:
        """Let go of the file or socket. The sink's thread calls this last, also after a failure."""

    def __call__(self, event: Event) -> None:
        """Queue an event, or raise `RunError` if writing has just failed.

        Parameters
        ----------
        event
            The event to write.
        """
        self._raise_failure()
        self._offer(event, ITEM_BYTES, wait=self._lossless)

    def close(self) -> None:
        """Write all that is queued, and stop."""
        self._stop()
        self._raise_failure()

    def _offer(self, item: Any, size: int, *, wait: bool = False) -> bool:
        """Queue an item of some bytes, and tell if that worked. One of no size always has room."""
        while size and self._bytes_in - self._bytes_out > self._most_bytes and not self.failure:
            if not wait:
                return False
            time.sleep(_WAIT_S)
        if self.failure or self._closing:
            return False
        self._bytes_in += size
        self._queue.append((item, size))
        if self._every_s is None:
            self._wake.set()
        return True

    def _stop(self, timeout_s: float | None = None) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(timeout_s)

    def _drain(self) -> None:
        is_last = False
        try:
            try:
                while not is_last:
                    self._wake.wait(0 if len(self._queue) > 1000 else self._every_s)
                    self._wake.clear()
                    is_last = self._closing
                    batch = [self._queue.popleft() for _ in range(len(self._queue))]
                    self.write([item for item, _ in batch])
                    self._bytes_out += sum(size for _, size in batch)
            finally:
                self.release()
        except Exception as error:
            self.failure = self.failure or error
            self._queue.clear()

    def _raise_failure(self) -> None:
        if self.failure is not None and not self._told_failure:
            self._told_failure = True
            cause = getattr(self.failure, "strerror", None) or self.failure
            raise RunError(self._failure_message(str(cause))) from self.failure

    def _failure_message(self, cause: str) -> str:
        return (
            f"Writing to {self._name} failed: {cause}. Earlier events were written. "
            "Check that it has space and is still there."
        )
