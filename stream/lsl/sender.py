"""Sending samples over LSL."""

import time
from typing import Any

from stream.info import Chunk, StreamInfo
from stream.live import Sender
from stream.lsl.library import load_pylsl
from stream.lsl.source import buffer_seconds
from stream.units import MICROVOLTS

_LINGER_S = 1.0


def marker_outlet(name: str, source_id: str) -> Any:
    """Open a stream of text markers."""
    pylsl = load_pylsl()
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0.0, "string", source_id))


def linger(outlet: Any) -> None:
    """Give receivers time to read: what they have queued dies with the outlet, unannounced."""
    if outlet is not None and outlet.have_consumers():
        time.sleep(_LINGER_S)


class LslSender(Sender):
    """An outlet whose timestamps follow the sample count, so that gaps carry over exactly."""

    def __init__(self, name: str, info: StreamInfo) -> None:
        self._pylsl = load_pylsl()
        self._rate_hz = info.rate_hz
        described = self._pylsl.StreamInfo(
            name, "EEG", len(info.channels), info.rate_hz, "float32", f"spikewave:{name}"
        )
        channels = described.desc().append_child("channels")
        for label, unit in zip(info.channels, info.units, strict=True):
            channel = channels.append_child("channel")
            channel.append_child_value("label", label)
            channel.append_child_value("unit", "microvolts" if unit == MICROVOLTS else unit)
        self._outlet: Any = self._pylsl.StreamOutlet(described, max_buffered=buffer_seconds(info))
        self._origin_s: float | None = None
        self._next_sample = 0
        self.address = f"lsl:{name}"

    def wait_for_receiver(self, timeout_s: float) -> bool:
        return bool(self._outlet.wait_for_consumers(timeout_s))

    def send(self, chunk: Chunk) -> bool:
        first = self._next_sample if chunk.first_sample is None else chunk.first_sample
        self._next_sample = first + len(chunk.samples)
        last_s = (self._next_sample - 1) / self._rate_hz
        if self._origin_s is None:
            self._origin_s = self._pylsl.local_clock() - last_s
        self._outlet.push_chunk(chunk.samples, self._origin_s + last_s)
        return True

    def close(self) -> None:
        linger(self._outlet)
        self._outlet = None
