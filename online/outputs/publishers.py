"""Publishing events to other programs. A subscriber that falls behind sees a hole in `seq`."""

import zmq

from online.events import Event
from online.outputs.background import BackgroundSink
from stream.address import split_address, split_endpoint
from stream.lsl import linger, marker_outlet
from stream.zeromq.sockets import bind, close_socket, new_socket


class ZmqPublisher(BackgroundSink):
    """Sends two frames per event: its type, to subscribe by, and its JSON."""

    def __init__(self, endpoint: str, key: str | None) -> None:
        self._socket = new_socket(zmq.PUB)
        super().__init__(bind(self._socket, endpoint, key), lossless=False)

    def write(self, items: list[Event]) -> None:
        """Send each event."""
        for event in items:
            self._socket.send_multipart([event.type.encode(), event.to_json().encode()])

    def release(self) -> None:
        """Close it, once subscribers have had time to read."""
        close_socket(self._socket)


class LslPublisher(BackgroundSink):
    """Sends each event's JSON as one text marker."""

    def __init__(self, name: str) -> None:
        self._outlet = marker_outlet(name, f"spikewave-events:{name}")
        super().__init__(f"lsl:{name}", lossless=False)

    def write(self, items: list[Event]) -> None:
        """Send each event."""
        for event in items:
            self._outlet.push_sample([event.to_json()])

    def release(self) -> None:
        """Close it, once subscribers have had time to read."""
        linger(self._outlet)
        self._outlet = None


def open_publisher(address: str) -> BackgroundSink:
    """Return a sink that publishes events. Open it early: subscribers need a moment to join.

    Parameters
    ----------
    address
        `zmq:tcp://HOST:PORT`, or `lsl:NAME` for a stream of markers.
    """
    scheme, place = split_address(address)
    return LslPublisher(place) if scheme == "lsl" else ZmqPublisher(*split_endpoint(place))
