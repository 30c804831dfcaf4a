"""What the sources of all rigs have in common: waiting, reconnecting, and counting what is lost."""

import time
from abc import abstractmethod
from functools import partial

from stream.errors import InputError, RunError, Unreachable
from stream.info import Chunk, Samples, StreamInfo, check_limits
from stream.live import LOOK_AGAIN_S, RETRY_S, Source, patiently


class RigSource(Source):
    """A source that starts its rig, and starts it again whenever it was lost or fell silent.

    A subclass reads its options, then calls this constructor, and writes the three abstract
    methods. `name` stands for the rig in messages, such as "The Pinnacle on COM3".
    """

    def __init__(self, name: str, wait_s: float) -> None:
        super().__init__()
        self._name, self._is_connected, self._after_break = name, False, False
        self._next_sample, self._retry_at = 0, 0.0
        self.info = patiently(partial(self._open, None), wait_s)
        self._heard_at = self._arrived_at = time.perf_counter()

    @abstractmethod
    def _connect(self) -> StreamInfo:
        """Start the samples, within a few seconds.

        Raise `Unreachable` if that may work later, and another `InputError` if it cannot.
        """

    @abstractmethod
    def _poll(self, timeout_s: float) -> None:
        """Wait for samples, and give them to `_pass`. Raise `Unreachable` if the rig is gone."""

    @abstractmethod
    def _disconnect(self) -> None:
        """Stop the samples and let go, also after half a `_connect`. This must raise nothing."""

    def close(self) -> None:
        """Stop the samples, and release the rig."""
        self._hang_up()

    def _hang_up(self) -> None:
        if self._is_connected:
            self._is_connected = False
            self._disconnect()

    def _pass(self, samples: Samples, arrived_at: float, *, lost: int = 0) -> None:
        """Deliver rows of microvolts that follow `lost` missing ones.

        A rig has no clock that can be compared with ours, so their age stays unknown.
        """
        if self._after_break:
            self._after_break = False
            lost = max(1, round((arrived_at - self._arrived_at) * self.info.rate_hz) - len(samples))
        first, self._arrived_at = self._next_sample + lost, arrived_at
        self._next_sample = first + len(samples)
        self._deliver(Chunk(samples, first, arrived_at))

    def _open(self, expected: StreamInfo | None) -> StreamInfo:
        try:
            check_limits(info := self._connect())
            if expected is not None and info != expected:
                raise RunError(
                    f"{self._name} came back with another rate or other channels: it was "
                    f"{expected}, and is now {info}. Start a new run for it."
                )
        except BaseException:
            self._disconnect()
            raise
        self._is_connected, self._connected_at = True, time.perf_counter()
        return info

    def _receive(self, timeout_s: float) -> None:
        if not self._is_connected:
            self._reconnect(timeout_s)
            return
        try:
            self._poll(timeout_s)
        except Unreachable as error:
            self._lose(str(error))
            return
        if min(self._silence_s(), time.perf_counter() - self._connected_at) > LOOK_AGAIN_S:
            self._lose(f"It has sent nothing for {LOOK_AGAIN_S:g} s.")

    def _lose(self, cause: str) -> None:
        self._hang_up()
        if not self._after_break:
            self._report("lost", f"{self._name} is lost. {cause} Waiting for it.")
        self._stalled = self._after_break = True

    def _reconnect(self, timeout_s: float) -> None:
        if (left_s := self._retry_at - time.perf_counter()) > 0:
            time.sleep(min(timeout_s, left_s))
            return
        try:
            self._open(self.info)
        except Unreachable:
            self._retry_at = time.perf_counter() + RETRY_S
        except InputError as error:
            raise RunError(f"{self._name} came back changed. {error}") from None
