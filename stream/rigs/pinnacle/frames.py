"""Pinnacle's frames: 0x02, a command's number, its values, a checksum and 0x03.

All between the two ends is hexadecimal text, except the values of a sample, which are binary.
"""

import re
import struct
from typing import NamedTuple

COUNTER_AT, LINES_AT, VALUES_AT = 5, 6, 7
"""Where a sample's frame has its 8-bit counter, its TTL levels and its channels."""

# A sample may hold any byte, so it is found by its length: command 180 has 8 bytes, and 181 has 23.
_FRAME = re.compile(
    rb"\x02(?:(00B4.{8}|00B5.{23})|((?:[0-9A-F]{2}){2,32}))([0-9A-F]{2})\x03", re.DOTALL
)
_LONGEST = 68


class Command(NamedTuple):
    """A command's number, and the `struct` codes of the values that it takes and gives."""

    number: int
    takes: str = ""
    gives: str = ""

    def frame(self, *values: int) -> bytes:
        """Return the bytes to send."""
        text = struct.pack(f">H{self.takes}", self.number, *values).hex().upper().encode()
        return b"\x02%s%02X\x03" % (text, _checksum(text))


class Message(NamedTuple):
    """Any frame from a device that is not a sample."""

    number: int
    values: bytes


def _checksum(body: bytes) -> int:
    return ~sum(body) & 0xFF


class FrameSplitter:
    """Finds the whole frames in bytes that come in any pieces, and skips all that is damaged."""

    def __init__(self) -> None:
        self._rest = b""

    def split(self, data: bytes) -> tuple[list[bytes], list[Message]]:
        """Return the frames of the samples, and the messages, that these bytes complete."""
        data, at = self._rest + data, 0
        samples, messages = [], []
        while found := _FRAME.search(data, at):
            sample, text, checksum = found.groups()
            if _checksum(sample or text) != int(checksum, 16):
                at = found.start() + 1
                continue
            at = found.end()
            if sample:
                samples.append(found[0])
            else:
                messages.append(Message(int(text[:4], 16), bytes.fromhex(text[4:].decode())))
        self._rest = data[at:][-_LONGEST:]
        return samples, messages
