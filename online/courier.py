"""Passing samples and events on in batches, at almost no cost to the detecting thread."""

import threading
import time
from abc import abstractmethod
from collections import deque
from typing import Any

from stream.live import Closing

_WAIT_S = 0.005


class Courier(Closing):
    """The detecting thread only appends to a queue, and wakes nobody. A timer empties it."""

    def __init__(self, name: str, every_s: float, most_bytes: int) -> None:
        self._queue: deque[tuple[Any, int]] = deque()
        self._every_s, self._most_bytes = every_s, most_bytes
        # Each count has one writer, so neither needs a lock.
        self._bytes_in = self._bytes_out = 0
        self.failure: Exception | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._rounds, name=name, daemon=True)
        self._thread.start()

    @abstractmethod
    def _deliver(self, items: list[Any]) -> None:
        """Pass on what has gathered, which may be nothing."""

    def _offer(self, item: Any, size: int, *, wait: bool = False) -> bool:
        """Queue an item of some bytes, unless the queue is full or delivery has failed."""
        while size and self._bytes_in - self._bytes_out > self._most_bytes and not self.failure:
            if not wait:
                return False
            time.sleep(_WAIT_S)
        if self.failure:
            return False
        self._bytes_in += size
        self._queue.append((item, size))
        return True

    def _finish(self, timeout_s: float | None = None) -> None:
        """Deliver what is queued, and stop."""
        self._closing.set()
        self._thread.join(timeout_s)

    def _rounds(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._closing.wait(0 if len(self._queue) > 1000 else self._every_s)
            batch = [self._queue.popleft() for _ in range(len(self._queue))]
            try:
                self._deliver([item for item, _ in batch])
            except Exception as error:
                self.failure = error
                self._queue.clear()
                return
            self._bytes_out += sum(size for _, size in batch)
