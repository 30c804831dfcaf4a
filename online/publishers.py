"""Publishing events to other programs. A subscriber that falls behind sees a hole in `seq`."""

import zmq

from online.events import Event
from online.sinks import BackgroundSink
from stream.address import split_address
from stream.lsl.sender import linger, marker_outlet
from stream.zeromq.sockets import bind, close_socket, new_socket


class ZmqPublisher(BackgroundSink):
    """Sends two frames per event: its type, to subscribe by, and its JSON."""

    def __init__(self, endpoint: str, key: str | None) -> None:
        self._socket = new_socket(zmq.PUB)
        super().__init__(bind(self._socket, endpoint, key), lossless=False)

    def _write(self, event: Event) -> None:
        self._socket.send_multipart([event.type.encode(), event.to_json().encode()])

    def _release(self) -> None:
        close_socket(self._socket)


class LslPublisher(BackgroundSink):
    """Sends each event's JSON as one text marker."""

    def __init__(self, name: str) -> None:
        self._outlet = marker_outlet(name, f"spikewave-events:{name}")
        super().__init__(f"lsl:{name}", lossless=False)

    def _write(self, event: Event) -> None:
        self._outlet.push_sample([event.to_json()])

    def _release(self) -> None:
        linger(self._outlet)
        self._outlet = None


def open_publisher(address: str) -> BackgroundSink:
    """Return a sink that publishes at `zmq:tcp://HOST:PORT`, or as the markers `lsl:NAME`."""
    transport, rest, key = split_address(address)
    return LslPublisher(rest) if transport == "lsl" else ZmqPublisher(rest, key)
