"""Sending samples over ZMQ."""

import time

import zmq

from stream.info import Chunk, StreamInfo
from stream.live import WAKE_S, Sender
from stream.zeromq import wire
from stream.zeromq.sockets import bind, close_socket, new_socket


class ZmqSender(Sender):
    """Publishes samples. XPUB is PUB that also tells when someone has subscribed."""

    def __init__(self, endpoint: str, info: StreamInfo, key: str | None, *, patient: bool) -> None:
        self._info = info
        units = set(info.units)
        self._unit = (units.pop() or None) if len(units) == 1 else None
        self._next_sample = 0
        self._subscribed = False
        self._socket = new_socket(zmq.XPUB)
        self._socket.setsockopt(zmq.XPUB_NODROP, int(patient))
        self._socket.setsockopt(zmq.SNDTIMEO, round(WAKE_S * 1000))
        self.address = "zmq:" + bind(self._socket, endpoint, key)

    def wait_for_receiver(self, timeout_s: float) -> bool:
        if not self._subscribed and self._socket.poll(round(timeout_s * 1000)):
            self._subscribed = self._socket.recv().startswith(b"\x01")
        return self._subscribed

    def send(self, chunk: Chunk) -> bool:
        first = self._next_sample if chunk.first_sample is None else chunk.first_sample
        info = self._info
        header = wire.Header(1, info.rate_hz, tuple(info.channels), first, self._unit, time.time())
        try:
            self._socket.send_multipart(wire.encode(header, chunk.samples))
        except zmq.Again:
            return False
        self._next_sample = first + len(chunk.samples)
        return True

    def close(self) -> None:
        close_socket(self._socket)
