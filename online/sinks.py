"""Handing events to something slow, without making the detecting thread wait."""

import queue
import threading
from abc import abstractmethod
from collections.abc import Callable

from online.events import Event
from stream.errors import RunError
from stream.live import Closing

Sink = Callable[[Event], object]

QUEUED_EVENTS = 100_000


class BackgroundSink(Closing):
    """A sink that writes on a thread of its own, behind a bounded queue.

    When the queue is full, a `lossless` sink makes its caller wait, and any other drops the
    event. A failure to write is raised by the next call, or else by `close`.
    """

    def __init__(self, name: str, *, lossless: bool) -> None:
        self._name = name
        self._lossless = lossless
        self._queue: queue.Queue[Event | None] = queue.Queue(QUEUED_EVENTS)
        self._failure: Exception | None = None
        self._told_failure = False
        self._thread = threading.Thread(target=self._drain, name=name, daemon=True)
        self._thread.start()

    @abstractmethod
    def _write(self, event: Event) -> None:
        """Pass on one event."""

    @abstractmethod
    def _release(self) -> None:
        """Let go of the file or socket, after the last event."""

    def __call__(self, event: Event) -> None:
        self._raise_failure()
        if self._thread.is_alive() and (self._lossless or not self._queue.full()):
            self._queue.put(event)

    def close(self) -> None:
        """Write all that is queued, and stop."""
        if self._thread.is_alive():
            self._queue.put(None)
            self._thread.join()
        self._raise_failure()

    def _drain(self) -> None:
        while (event := self._queue.get()) is not None:
            try:
                if self._failure is None:
                    self._write(event)
            except Exception as error:
                self._failure = error
        try:
            self._release()
        except Exception as error:
            self._failure = self._failure or error

    def _raise_failure(self) -> None:
        if self._failure is not None and not self._told_failure:
            self._told_failure = True
            cause = getattr(self._failure, "strerror", None) or self._failure
            raise RunError(
                f"Writing to {self._name} failed: {cause}. Earlier events were written. "
                "Check that it has space and is still there."
            ) from self._failure
