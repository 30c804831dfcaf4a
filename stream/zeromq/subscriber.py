"""What sources that subscribe over ZMQ have in common."""

import math
import time
from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal

import msgspec
import numpy as np
import zmq

from stream.channels import distinct_names
from stream.errors import InputError, RunError, Unreachable
from stream.info import Chunk, Samples, StreamInfo, check_limits
from stream.live import LOOK_AGAIN_S, WAKE_S, Source
from stream.units import conversion
from stream.zeromq.sockets import close_socket, connect, new_socket

_MAX_FRAME_BYTES = 256 * 2**20
_QUEUED_MESSAGES = 100_000
_REPORT_EVERY_S = 5.0
_JOIN_S = 0.5


class Header(msgspec.Struct, omit_defaults=True):
    """Describes a block of samples, so that a late joiner needs no handshake."""

    schema: Literal[1]
    rate_hz: Annotated[float, msgspec.Meta(gt=0)]
    channels: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)]
    first_sample: Annotated[int, msgspec.Meta(ge=0, le=2**53)]
    unit: str | None = None
    sent_at: float | None = None


Block = tuple[Header, Samples]


class _Connection:
    """A subscribed socket."""

    def __init__(self, endpoint: str, topic: bytes, key: str | None) -> None:
        self.socket = socket = new_socket(zmq.SUB)
        socket.setsockopt(zmq.RCVHWM, _QUEUED_MESSAGES)
        socket.setsockopt(zmq.MAXMSGSIZE, _MAX_FRAME_BYTES)
        socket.setsockopt(zmq.SUBSCRIBE, topic)
        connect(socket, endpoint, key)
        # An oversized frame makes ZMQ drop the connection for good, and only this tells of it.
        self.drops = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self.timeout_s, self.heard_at = math.nan, time.perf_counter()

    def close(self) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
        self.drops.close(linger=0)
        close_socket(self.socket)


class Subscriber(Source):
    """The first block describes the stream."""

    def __init__(
        self, endpoint: str, topic: bytes, wait_s: float, unit: str | None, key: str | None
    ) -> None:
        super().__init__()
        self._endpoint, self._connect = endpoint, partial(_Connection, endpoint, topic, key)
        self._malformed = 0
        self._fault = ""
        self._reported_at = -math.inf
        self._origin: int | None = None
        self._next_sample = 0
        self._spare: _Connection | None = None
        self._connection = self._connect()
        try:
            first, samples = self._first_block(wait_s)
            names = distinct_names(first.channels)
            check_limits(StreamInfo(first.rate_hz, names))
            factors, units = conversion(names, self._units_of(first), unit)
        except BaseException:
            self.close()
            raise
        self.info = StreamInfo(first.rate_hz, names, units)
        self._factors = None if (factors == 1).all() else factors.astype(np.float32)
        self._layout = (first.rate_hz, first.channels, first.unit)
        self._accept(first, samples)

    @abstractmethod
    def _parse(self, frames: Sequence[bytes]) -> Block | None:
        """Return the block that a message completes; raise ValueError to say what is wrong."""

    def _units_of(self, header: Header) -> list[str]:
        return [header.unit or ""] * len(header.channels)

    def close(self) -> None:
        """Unsubscribe, and close the sockets."""
        self._drop_spare()
        self._connection.close()

    def _drop_spare(self) -> None:
        if self._spare:
            self._spare.close()
            self._spare = None

    def _look_again(self) -> None:
        """Replace a silent connection, since one to a machine that lost power never closes.

        The new one joins first, so that a sender that has only paused loses nothing.
        """
        now, old = time.perf_counter(), self._connection
        if old.drops.poll(0) or (self._spare and now - self._spare.heard_at > _JOIN_S):
            self._connection, self._spare = self._spare or self._connect(), None
            old.close()
        elif not self._spare and now - old.heard_at > LOOK_AGAIN_S:
            self._spare = self._connect()

    def _first_block(self, wait_s: float) -> Block:
        deadline = time.perf_counter() + wait_s
        while (left_s := deadline - time.perf_counter()) > 0:
            if block := self._next_block(min(left_s, WAKE_S)):
                return block
        if self._malformed:
            raise InputError(
                f"The messages from {self._endpoint} were malformed; in the last, {self._fault}. "
                "docs/streams.md has the formats."
            )
        raise Unreachable(
            f"No samples came from {self._endpoint} within {wait_s:g} s. Start the sender and "
            "check its host, port and key, or wait longer with --wait."
        )

    def _next_block(self, timeout_s: float) -> Block | None:
        # A blocking read with a time-out wakes far sooner than a poll followed by a read.
        connection = self._connection
        if timeout_s != connection.timeout_s:
            connection.socket.setsockopt(zmq.RCVTIMEO, math.ceil(timeout_s * 1000))
            connection.timeout_s = timeout_s
        try:
            frame = connection.socket.recv(copy=False)
        except zmq.Again:
            self._look_again()
            return None
        self._arrived_at = connection.heard_at = time.perf_counter()
        self._drop_spare()
        frames = [frame.bytes]
        while frame.more:
            frame = connection.socket.recv(copy=False)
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
        if self._factors is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                samples = samples * self._factors
        self._deliver(Chunk(samples, first, self._arrived_at, block.sent_at, age_s))
