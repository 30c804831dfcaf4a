"""Samples over ZMQ in spikewave's own format: a topic, a JSON header and float32 values."""

import time
from collections.abc import Sequence

import msgspec
import numpy as np
import zmq

from stream.address import split_endpoint
from stream.info import Chunk, StreamInfo
from stream.live import WAKE_S, Sender
from stream.zeromq.sockets import bind, close_socket, new_socket
from stream.zeromq.subscriber import Block, Header, Subscriber

TOPIC = b"samples"
_MAX_HEADER_BYTES = 2**20
_SAMPLE = np.dtype("<f4")
_DECODER = msgspec.json.Decoder(Header)


class ZmqSource(Subscriber):
    """Each message is a whole block."""

    def __init__(self, place: str, wait_s: float, unit: str | None) -> None:
        endpoint, key = split_endpoint(place)
        super().__init__(endpoint, TOPIC, wait_s, unit, key)

    def _parse(self, frames: Sequence[bytes]) -> Block:
        if len(frames) != 3 or frames[0] != TOPIC:
            raise ValueError("it is not the three frames of topic, header and samples")
        if len(frames[1]) > _MAX_HEADER_BYTES:
            raise ValueError(f"its header has {len(frames[1])} bytes")
        try:
            header = _DECODER.decode(frames[1])
        except (msgspec.DecodeError, RecursionError) as error:
            raise ValueError(f"its header is wrong: {error}") from None
        size, width = len(frames[2]), len(header.channels)
        if size % (4 * width):
            raise ValueError(f"{size} bytes are not whole float32 rows of {width} channels")
        return header, np.ndarray((size // (4 * width), width), _SAMPLE, bytearray(frames[2]))


class ZmqSender(Sender):
    """Publishes samples. XPUB is PUB that also tells when someone has subscribed."""

    def __init__(self, place: str, info: StreamInfo, *, patient: bool) -> None:
        endpoint, key = split_endpoint(place)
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
        """Tell whether anyone has subscribed so far, waiting up to `timeout_s` for the first."""
        if not self._subscribed and self._socket.poll(round(timeout_s * 1000)):
            self._subscribed = self._socket.recv().startswith(b"\x01")
        return self._subscribed

    def send(self, chunk: Chunk) -> bool:
        """Publish a chunk. Only a patient sender returns False, when a receiver is behind."""
        first = self._next_sample if chunk.first_sample is None else chunk.first_sample
        info = self._info
        header = Header(1, info.rate_hz, tuple(info.channels), first, self._unit, time.time())
        values = chunk.samples.astype(_SAMPLE, copy=False).tobytes()
        try:
            self._socket.send_multipart([TOPIC, msgspec.json.encode(header), values])
        except zmq.Again:
            return False
        self._next_sample = first + len(chunk.samples)
        return True

    def close(self) -> None:
        """Close the socket, after a short wait for samples still unsent."""
        close_socket(self._socket)
