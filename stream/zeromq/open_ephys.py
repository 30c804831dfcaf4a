"""Receiving from the ZMQ Interface plugin of Open Ephys, from its version 0.3 on."""

import math
import re
import struct
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

import msgspec
import numpy as np
import zmq

from stream.errors import InputError, RunError
from stream.info import MAX_CHANNELS, Samples
from stream.live import Marker
from stream.units import MICROVOLTS
from stream.zeromq.sockets import close_socket, connect, new_socket
from stream.zeromq.subscriber import Block, Header, Subscriber

_HEARTBEAT_S = 2.0
_TTL = struct.Struct("<BBQ")
_BLOCKS_TO_LEARN = 2
_BLOCKS_TO_RELEARN = 10
_IN_VOLTS = re.compile(r"(?<![a-z])(adc|aux)[-_ ]?\d*$", re.IGNORECASE)


class _Content(msgspec.Struct):
    sample_num: Annotated[int, msgspec.Meta(ge=0, le=2**53)]
    channel_num: int = -1
    channel_name: str | None = None
    num_samples: int = 0
    sample_rate: float = 0.0


class _Header(msgspec.Struct):
    type: str
    content: _Content | None = None
    timestamp: float | None = None


_DECODER = msgspec.json.Decoder(_Header)


def _decode(frame: bytes) -> _Header:
    """Read a header, also one that a name outside ASCII has cut short.

    The plugin sends as many bytes as its text has characters. The last fields are then lost, but
    they are seldom those that are needed.
    """
    try:
        return _DECODER.decode(frame)
    except (msgspec.DecodeError, RecursionError, UnicodeDecodeError) as error:
        if frame.isascii() or not frame.lstrip().startswith(b"{"):
            raise ValueError(
                f"its header is not that of the plugin, 0.3 or later: {error}"
            ) from None
    for field_end in [m.end() for m in re.finditer(rb"}|(?=,)", frame)][:-5:-1]:
        with suppress(msgspec.DecodeError, RecursionError, UnicodeDecodeError):
            if (header := _DECODER.decode(frame[:field_end] + b"}")).content:
                return header
    raise ValueError(
        "the plugin has cut its header short, as it does when a channel's or stream's name has "
        "letters outside ASCII. Rename it in Open Ephys"
    )


class OpenEphysSource(Subscriber):
    """The plugin sends each channel of a block alone, and never says how many there are.

    So the channels are learned from the first whole block. From then on, a block is passed on as
    soon as all of them are in, and one that lacks some is dropped, which shows as a gap.
    """

    def __init__(self, endpoint: str, wait_s: float, unit: str | None) -> None:
        self._parts: dict[int, tuple[str, Samples]] = {}
        self._sample_num = -1
        self._sent_at: float | None = None
        self._numbers: set[int] = set()
        self._incomplete = 0
        self._unit = None if unit else MICROVOLTS
        host, _, port = endpoint.rpartition(":")
        if not port.isdecimal():
            raise InputError(f"{endpoint} has no port. Give the plugin's data port, usually 5556.")
        self._heart = new_socket(zmq.REQ)
        for option, value in ((zmq.REQ_RELAXED, 1), (zmq.IMMEDIATE, 1), (zmq.LINGER, 0)):
            self._heart.setsockopt(option, value)
        connect(self._heart, f"{host}:{int(port) + 1}")
        beat = {"application": "spikewave", "uuid": str(uuid.uuid4()), "type": "heartbeat"}
        self._beat, self._beat_at = msgspec.json.encode(beat), -math.inf
        super().__init__(endpoint, b"", wait_s, unit, None)

    def close(self) -> None:
        """Stop the heartbeats, and unsubscribe."""
        close_socket(self._heart)
        super().close()

    def _next_block(self, timeout_s: float) -> Block | None:
        # The plugin only shows heartbeats, so a lost or unanswered one does no harm.
        if time.perf_counter() - self._beat_at > _HEARTBEAT_S:
            with suppress(zmq.ZMQError):
                self._heart.recv(zmq.NOBLOCK)
            with suppress(zmq.ZMQError):
                self._heart.send(self._beat, zmq.NOBLOCK)
                self._beat_at = time.perf_counter()
        return super()._next_block(timeout_s)

    def _units_of(self, header: Header) -> list[str]:
        """The plugin names no unit: a headstage gives microvolts, and the board's inputs volts."""
        stated = header.unit or ""
        return ["V" if stated and _IN_VOLTS.search(name) else stated for name in header.channels]

    def _skip(self, fault: str) -> None:
        # A block that has lost a message must not tell which channels there are.
        self._incomplete = 0
        super()._skip(fault)

    def _parse(self, frames: Sequence[bytes]) -> Block | None:
        header = _decode(frames[1] if len(frames) > 1 else b"")
        content, payload = header.content, frames[2] if len(frames) > 2 else b""
        if content and header.type == "event" and len(payload) == _TTL.size:
            line, state, _ = _TTL.unpack(payload)
            if self._origin is not None:
                self._ready.append(Marker(content.sample_num - self._origin, line + 1, bool(state)))
        if content is None or header.type != "data":
            return None
        if (
            content.channel_num < 0
            or content.sample_rate <= 0
            or len(payload) != 4 * content.num_samples
        ):
            raise ValueError("its channel, rate or length is wrong")
        return self._add(content, np.frombuffer(payload, "<f4"), header.timestamp)

    def _add(self, content: _Content, values: Samples, timestamp_ms: float | None) -> Block | None:
        if self._parts and content.sample_num != self._sample_num:
            # The first block may have begun before we joined, and a later one may have lost a
            # message. But if blocks stay unlike those known, the channels have changed.
            self._incomplete += 1
            if self._incomplete >= (_BLOCKS_TO_RELEARN if self._numbers else _BLOCKS_TO_LEARN):
                self._numbers = set(self._parts)
            self._parts = {}
        if len(self._parts) > MAX_CHANNELS:
            raise RunError(
                f"Open Ephys sends over {MAX_CHANNELS} channels. Select fewer in the plugin."
            )
        if timestamp_ms or not self._parts:
            self._sent_at = timestamp_ms and timestamp_ms / 1000
        self._sample_num = content.sample_num
        name = content.channel_name or f"CH{content.channel_num + 1}"
        self._parts[content.channel_num] = (name, values)
        return self._block(content) if self._parts.keys() == self._numbers else None

    def _block(self, content: _Content) -> Block:
        parts, self._parts, self._incomplete = self._parts, {}, 0
        names, columns = zip(*(parts[number] for number in sorted(parts)), strict=True)
        if len({len(column) for column in columns}) > 1:
            raise ValueError("its channels differ in length")
        header = Header(
            1, content.sample_rate, names, content.sample_num, self._unit, self._sent_at
        )
        return header, np.column_stack(columns)
