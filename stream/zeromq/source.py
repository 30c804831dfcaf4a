"""Receiving samples over ZMQ."""

import math
import time

import numpy as np
import zmq

from stream.channels import distinct_names
from stream.errors import InputError, RunError
from stream.info import Chunk, Samples, StreamInfo, check_limits
from stream.live import WAKE_S, Source
from stream.units import conversion
from stream.zeromq import wire
from stream.zeromq.sockets import close_socket, new_socket

_QUEUED_MESSAGES = 100_000
_REPORT_EVERY_S = 5.0


class ZmqSource(Source):
    """Subscribes to sample messages. The first one describes the stream."""

    def __init__(self, endpoint: str, wait_s: float, unit: str | None) -> None:
        super().__init__()
        self._endpoint = endpoint
        self._malformed = 0
        self._fault = ""
        self._reported_at = -math.inf
        self._subscribe()
        try:
            header, samples = self._first_message(wait_s)
            names = distinct_names(header.channels)
            check_limits(StreamInfo(header.rate_hz, names))
        except BaseException:
            self.close()
            raise
        factors, units = conversion(names, [header.unit or ""] * len(names), unit)
        self.info = StreamInfo(header.rate_hz, names, units)
        self._factor = np.float32(factors[0])
        self._layout = (header.rate_hz, header.channels, header.unit)
        self._origin = header.first_sample
        self._next_sample = 0
        self._accept(header, samples)

    def close(self) -> None:
        if not self._socket.closed:
            self._socket.disable_monitor()
        self._drops.close(linger=0)
        close_socket(self._socket)

    def _subscribe(self) -> None:
        self._socket = new_socket(zmq.SUB)
        self._socket.setsockopt(zmq.RCVHWM, _QUEUED_MESSAGES)
        self._socket.setsockopt(zmq.MAXMSGSIZE, wire.MAX_FRAME_BYTES)
        self._socket.setsockopt(zmq.SUBSCRIBE, wire.TOPIC)
        # An oversized frame makes ZMQ drop the connection for good, and only this tells of it.
        self._drops = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        try:
            self._socket.connect(self._endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"Cannot connect to {self._endpoint}: {zmq.strerror(error.errno or 0)}. "
                "Give the sender's host and port, such as zmq:tcp://127.0.0.1:5555."
            ) from None

    def _first_message(self, wait_s: float) -> tuple[wire.Header, Samples]:
        deadline = time.perf_counter() + wait_s
        while (left_s := deadline - time.perf_counter()) > 0:
            if message := self._next_message(min(left_s, WAKE_S)):
                return message
        if self._malformed:
            raise InputError(
                f"Every message from {self._endpoint} was malformed; in the last, {self._fault}. "
                "Send the format in docs/streams.md."
            )
        raise InputError(
            f"No samples came from {self._endpoint} within {wait_s:g} s. Start the sender and "
            "check its host and port, or wait longer with --wait."
        )

    def _next_message(self, timeout_s: float) -> tuple[wire.Header, Samples] | None:
        if not self._socket.poll(math.ceil(timeout_s * 1000)):
            if self._drops.poll(0):
                self.close()
                self._subscribe()
            return None
        self._arrived_at = time.perf_counter()
        try:
            header, samples = wire.decode(self._socket.recv_multipart())
        except ValueError as error:
            self._skip(str(error))
            return None
        return (header, samples) if len(samples) else None

    def _skip(self, fault: str) -> None:
        self._malformed += 1
        self._fault = fault
        if self._arrived_at - self._reported_at > _REPORT_EVERY_S:
            self._reported_at = self._arrived_at
            self._report("malformed", f"Skipped a message ({self._malformed} so far): {fault}.")

    def _receive(self, timeout_s: float) -> None:
        if message := self._next_message(timeout_s):
            self._accept(*message)

    def _accept(self, header: wire.Header, samples: Samples) -> None:
        if (header.rate_hz, header.channels, header.unit) != self._layout:
            now = StreamInfo(header.rate_hz, distinct_names(header.channels))
            raise RunError(
                f"The stream changed its rate, channels or unit: it was {self.info}, and is now "
                f"{now}. Start a new run for it."
            )
        if header.first_sample - self._origin < self._next_sample:
            missing = max(1, round(self._silence_s() * header.rate_hz) - len(samples))
            self._origin = header.first_sample - self._next_sample - missing
            self._report("restarted", "The sender's sample count started again.")
        first = header.first_sample - self._origin
        self._next_sample = first + len(samples)
        age_s = None if header.sent_at is None else time.time() - header.sent_at
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = samples * self._factor
        self._deliver(Chunk(scaled, first, self._arrived_at, header.sent_at, age_s))
