"""Triggers as messages to another program: over ZMQ, or as LSL markers."""

import time
from collections.abc import Hashable
from typing import ClassVar

import msgspec
import zmq
import zmq.backend

from online.events import TriggerEvent
from online.triggers.devices.protocol import Device, DeviceError, Options
from stream.address import check_endpoint, resolved_endpoint
from stream.errors import notice
from stream.lsl import linger, marker_outlet
from stream.zeromq.sockets import Presence, bind, close_socket, new_socket

TOPIC = b"trigger"
_JOIN_S = 2.0
# Plain numbers, since arithmetic on flags is slow enough to show in a trigger's latency.
_HAS_NEWS, _MORE = int(zmq.POLLIN | zmq.POLLOUT), int(zmq.SNDMORE)
_encode = msgspec.json.Encoder().encode
_send = zmq.backend.Socket.send


def _message(event: TriggerEvent) -> bytes:
    """With the time of sending, by which a receiver that was held up can tell that it is late."""
    return b'%b,"sent_at":%b}' % (_encode(event)[:-1], _encode(time.time()))


def _tell_unheard(address: str) -> None:
    notice(f"Nobody listens to {address} yet. Until someone does, triggers fail.")


class ZmqTrigger(Device):
    """Publishes two frames, `trigger` and the event's JSON."""

    OPTIONS = ("key",)
    PORT_OPTIONS: ClassVar[dict[str, str | None]] = {"key": ""}
    NAMES_ANIMAL = True

    def __init__(self, place: str, options: Options) -> None:
        check_endpoint(place)
        self._socket = new_socket(zmq.XPUB)
        self._presence = Presence(self._socket)
        self._topics: set[bytes] = set()
        endpoint = bind(self._socket, place, options.get("key"))
        self._socket.poll(round(1000 * _JOIN_S))
        if not self._is_heard():
            _tell_unheard(f"zmq:{endpoint}")

    @classmethod
    def identity(cls, place: str) -> Hashable:
        """Return the same for all names of one host."""
        check_endpoint(place)
        return resolved_endpoint(place)

    def fire(self, line: None, event: TriggerEvent) -> None:
        """Sending to nobody does no harm, so a known subscriber is checked on only afterwards."""
        if is_sent := bool(self._topics) or self._is_heard():
            _send(self._socket, TOPIC, _MORE)
            _send(self._socket, _message(event))
        if not (is_sent and self._is_heard()):
            raise DeviceError("nobody is subscribed")

    def _is_heard(self) -> bool:
        while self._socket.get(zmq.EVENTS) == _HAS_NEWS:
            change = self._socket.recv()
            if TOPIC.startswith(change[1:]):
                (self._topics.add if change[:1] == b"\x01" else self._topics.discard)(change[1:])
        return bool(self._topics) and not self._presence.all_left

    def close(self) -> None:
        """Close the socket, after a short wait for triggers still unsent."""
        close_socket(self._socket)


class LslTrigger(Device):
    """Sends the event's JSON as one text marker."""

    NAMES_ANIMAL = True

    def __init__(self, place: str, options: Options) -> None:
        self._outlet = marker_outlet(place, f"spikewave-triggers:{place}")
        if not self._outlet.wait_for_consumers(_JOIN_S):
            _tell_unheard(f"lsl:{place}")

    def fire(self, line: None, event: TriggerEvent) -> None:
        """Send the marker, or raise DeviceError if nobody is subscribed."""
        if not self._outlet.have_consumers():
            raise DeviceError("nobody is subscribed")
        self._outlet.push_sample([_message(event).decode()])

    def close(self) -> None:
        """Close the outlet, once subscribers have had time to read."""
        linger(self._outlet)
        self._outlet = None
