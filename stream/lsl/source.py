"""Receiving samples over LSL."""

import time
from contextlib import suppress
from typing import Any

import numpy as np

from stream.channels import distinct_names
from stream.errors import InputError, RunError, listing, notice
from stream.gaps import GapFinder
from stream.info import Chunk, StreamInfo, check_limits
from stream.live import WAKE_S, Source
from stream.lsl.library import LslStream, list_streams, load_pylsl, resolve
from stream.lsl.puller import Puller
from stream.units import conversion

_CONNECT_S = 5.0
_CLOCK_S = 2.0
_BUFFER_BYTES = 2**28
_BUFFER_ROWS = 2**20


def buffer_seconds(info: StreamInfo) -> int:
    """How much liblsl may queue. It drops the oldest samples beyond that, which shows as a gap."""
    rows = min(_BUFFER_ROWS, _BUFFER_BYTES // (4 * len(info.channels)))
    return max(5, min(3600, int(rows / info.rate_hz)))


class LslSource(Source):
    """Pulls from the one stream of a name, and finds it again if its sender restarts."""

    def __init__(self, name: str, wait_s: float, unit: str | None) -> None:
        super().__init__()
        self._pylsl = load_pylsl()
        self._name = name
        self._inlet: Any = None
        self._broken = (self._pylsl.util.LostError, self._pylsl.util.TimeoutError)
        found = _find_one(name, wait_s)
        try:
            self._layout = self._connect(found)
        except self._broken:
            raise InputError(
                f"The LSL stream {name!r} was found, but did not answer. Check that its sender "
                "still runs, and that no firewall blocks ports 16571-16604."
            ) from None
        rate_hz, labels, stated_units = self._layout
        if not any(labels):
            notice("The stream does not name its channels: they are numbered from 1.")
        names = distinct_names(labels)
        factors, units = conversion(names, stated_units, unit)
        self.info = StreamInfo(rate_hz, names, units)
        is_ready = self._buffer.dtype == np.float32 and (factors == 1).all()
        self._factors = None if is_ready else factors.astype(np.float32)
        self._gaps = GapFinder(rate_hz)
        self._reconnected = False
        self._heard_at = time.perf_counter()

    def close(self) -> None:
        self._inlet = None  # liblsl disconnects when the inlet is destroyed.

    def _connect(self, found: Any) -> tuple[float, list[str], list[str]]:
        """Open the inlet, and return the stream's rate, labels and units."""
        bare = StreamInfo(found.nominal_srate(), distinct_names([""] * found.channel_count()))
        check_limits(bare)
        # liblsl's own recovery would accept a sender that returns at another rate.
        inlet = self._pylsl.StreamInlet(found, max_buflen=buffer_seconds(bare), recover=False)
        described = inlet.info(_CONNECT_S)
        # The first estimate of the sender's clock takes over half a second; later ones no time.
        with suppress(self._pylsl.util.TimeoutError):
            inlet.time_correction(_CLOCK_S)
        inlet.open_stream(_CONNECT_S)
        self._puller = Puller(self._pylsl, inlet, len(bare.channels))
        self._buffer = self._puller.samples
        self._inlet = inlet
        return bare.rate_hz, _channel_field(described, "label"), _channel_field(described, "unit")

    def _receive(self, timeout_s: float) -> None:
        if self._inlet is None:
            self._reconnect(timeout_s)
            return
        # All that can be done before the wait is, so that the samples do not wait for it.
        sender_s, lead_s = self._sender_clock_s(), -time.perf_counter()
        try:
            stamps = self._puller.pull(timeout_s)
        except self._pylsl.util.LostError:
            self._inlet = None
            self._stalled = True
            self._report("lost", f"The LSL stream {self._name!r} is gone. Waiting for it.")
            return
        if not len(stamps):
            return
        arrived_at = time.perf_counter()
        if self._reconnected:
            self._reconnected = False
            self._gaps.restart(self._silence_s() - len(stamps) / self.info.rate_hz)
        for start, stop, first in self._gaps.split(stamps):
            if self._factors is None:
                samples = self._buffer[start:stop].astype(np.float32)
            else:
                with np.errstate(over="ignore", invalid="ignore"):
                    samples = np.multiply(self._buffer[start:stop], self._factors, dtype=np.float32)
            stamp = stamps.item(stop - 1)
            age_s = None if sender_s is None else sender_s + lead_s + arrived_at - stamp
            self._deliver(Chunk(samples, first, arrived_at, stamp, age_s))

    def _sender_clock_s(self) -> float | None:
        try:
            return float(self._pylsl.local_clock() - self._inlet.time_correction(0.0))
        except self._broken:
            return None

    def _reconnect(self, timeout_s: float) -> None:
        found = resolve(self._name, max(timeout_s, WAKE_S))
        if len(found) != 1:
            return
        try:
            layout = self._connect(_checked(found[0]))
        except self._broken:
            return
        except InputError as error:
            raise RunError(f"The stream came back changed. {error}") from None
        if layout != self._layout:
            raise RunError(
                f"The stream came back with another rate, channels or unit: it was {self.info}, "
                f"and is now {StreamInfo(layout[0], distinct_names(layout[1]))}. "
                "Start a new run for it."
            )
        self._reconnected = True


def _find_one(name: str, wait_s: float) -> Any:
    found = resolve(name, wait_s)
    if not found:
        others = listing([stream.name for stream in list_streams()]) or "none"
        raise InputError(
            f"No LSL stream named {name!r} appeared within {wait_s:g} s. Streams found: {others}. "
            "Start the sender and check the name, or wait longer with --wait."
        )
    if len(found) > 1:
        hosts = listing([stream.hostname() for stream in found])
        raise InputError(
            f"{len(found)} LSL streams are named {name!r}, on {hosts}. Rename or stop all but one."
        )
    return _checked(found[0])


def _checked(found: Any) -> Any:
    stream = LslStream.of(found)
    if not stream.numeric or stream.rate_hz <= 0:
        raise InputError(
            f"The LSL stream {stream.name!r} "
            f"{'has no regular rate' if stream.numeric else 'carries text markers'}, so it is "
            "not EEG. Choose another from `spikewave streams`."
        )
    return found


def _channel_field(described: Any, field: str) -> list[str]:
    """Read one field of each channel's description; "" where the sender left it out."""
    channel = described.desc().child("channels").child("channel")
    values = []
    for _ in range(described.channel_count()):
        values.append(str(channel.child_value(field)))
        channel = channel.next_sibling("channel")
    return values
