"""What sources that subscribe over ZMQ have in common."""

import math
import time
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec
import numpy as np
import zmq

from stream.channels import distinct_names
from stream.errors import InputError, RunError
from stream.info import Chunk, Samples, StreamInfo, check_limits
from stream.live import WAKE_S, Source
from stream.units import conversion
from stream.zeromq.sockets import close_socket, connect, new_socket

_MAX_FRAME_BYTES = 256 * 2**20
_QUEUED_MESSAGES = 100_000
_REPORT_EVERY_S = 5.0


class Header(msgspec.Struct, omit_defaults=True):
    """Describes a block of samples, so that a late joiner needs no handshake."""

    schema: Literal[1]
    rate_hz: Annotated[float, msgspec.Meta(gt=0)]
    channels: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)]
    first_sample: Annotated[int, msgspec.Meta(ge=0, le=2**53)]
    unit: str | None = None
    sent_at: float | None = None


Block = tuple[Header, Samples]


class Subscriber(Source):
    """The first block describes the stream."""

    def __init__(
        self, endpoint: str, topic: bytes, wait_s: float, unit: str | None, key: str | None
    ) -> None:
        super().__init__()
        self._endpoint, self._topic, self._key = endpoint, topic, key
        self._malformed = 0
        self._fault = ""
        self._reported_at = -math.inf
        self._origin: int | None = None
        self._next_sample = 0
        self._subscribe()
        try:
            first, samples = self._first_block(wait_s)
            names = distinct_names(first.channels)
            check_limits(StreamInfo(first.rate_hz, names))
            factors, units = conversion(names, [first.unit or ""] * len(names), unit)
        except BaseException:
            self.close()
            raise
        self.info = StreamInfo(first.rate_hz, names, units)
        self._factor = float(factors[0])
        self._layout = (first.rate_hz, first.channels, first.unit)
        self._accept(first, samples)

    @abstractmethod
    def _parse(self, frames: Sequence[bytes]) -> Block | None:
        """Return the block that a message completes; raise ValueError to say what is wrong."""

    def close(self) -> None:
        """Unsubscribe, and close the sockets."""
        self._unsubscribe()

    def _unsubscribe(self) -> None:
        if not self._socket.closed:
            self._socket.disable_monitor()
        self._drops.close(linger=0)
        close_socket(self._socket)

    def _subscribe(self) -> None:
        socket = new_socket(zmq.SUB)
        socket.setsockopt(zmq.RCVHWM, _QUEUED_MESSAGES)
        socket.setsockopt(zmq.MAXMSGSIZE, _MAX_FRAME_BYTES)
        socket.setsockopt(zmq.SUBSCRIBE, self._topic)
        connect(socket, self._endpoint, self._key)
        self._socket, self._timeout_s = socket, math.nan
        # An oversized frame makes ZMQ drop the connection for good, and only this tells of it.
        self._drops = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)

    def _first_block(self, wait_s: float) -> Block:
        deadline = time.perf_counter() + wait_s
        while (left_s := deadline - time.perf_counter()) > 0:
            if block := self._next_block(min(left_s, WAKE_S)):
                return block
        if self._malformed:
            raise InputError(
                f"The messages from {self._endpoint} were malformed; in the last, {self._fault}. "
                "Send a format of docs/streams.md."
            )
        raise InputError(
            f"No samples came from {self._endpoint} within {wait_s:g} s. Start the sender and "
            "check its host, port and key, or wait longer with --wait."
        )

    def _next_block(self, timeout_s: float) -> Block | None:
        # A blocking read with a time-out wakes far sooner than a poll followed by a read.
        if timeout_s != self._timeout_s:
            self._socket.setsockopt(zmq.RCVTIMEO, math.ceil(timeout_s * 1000))
            self._timeout_s = timeout_s
        try:
            frame = self._socket.recv(copy=False)
        except zmq.Again:
            if self._drops.poll(0):
                self._unsubscribe()
                self._subscribe()
            return None
        self._arrived_at = time.perf_counter()
        frames = [frame.bytes]
        while frame.more:
            frame = self._socket.recv(copy=False)
            frames.append(frame.bytes)
        try:
            block = self._parse(frames)
        except ValueError as error:
            self._skip(str(error))
            return None
        return block if block and len(block[1]) else None

    def _skip(self, fault: str) -> None:
        self._malformed += 1
        self._fault = fault
        if self._arrived_at - self._reported_at > _REPORT_EVERY_S:
            self._reported_at = self._arrived_at
            self._report("malformed", f"Skipped a message ({self._malformed} so far): {fault}.")

    def _receive(self, timeout_s: float) -> None:
        if block := self._next_block(timeout_s):
            self._accept(*block)

    def _accept(self, block: Header, samples: Samples) -> None:
        if (block.rate_hz, block.channels, block.unit) != self._layout:
            now = StreamInfo(block.rate_hz, distinct_names(block.channels))
            raise RunError(
                f"The stream changed its rate, channels or unit: it was {self.info}, and is now "
                f"{now}. Start a new run for it."
            )
        if self._origin is None:
            self._origin = block.first_sample
        if block.first_sample - self._origin < self._next_sample:
            missing = max(1, round(self._silence_s() * block.rate_hz) - len(samples))
            self._origin = block.first_sample - self._next_sample - missing
            self._report("restarted", "The sender's sample count started again.")
        first = block.first_sample - self._origin
        self._next_sample = first + len(samples)
        age_s = None if block.sent_at is None else time.time() - block.sent_at
        if self._factor != 1:
            with np.errstate(over="ignore", invalid="ignore"):
                samples = samples * self._factor
        self._deliver(Chunk(samples, first, self._arrived_at, block.sent_at, age_s))
