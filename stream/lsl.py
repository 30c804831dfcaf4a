"""Lab Streaming Layer: finding streams, receiving and sending. liblsl loads only when needed."""

import math
import platform
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream.channels import distinct_names
from stream.errors import InputError, RunError, Unreachable, listing, notice
from stream.gaps import GapFinder
from stream.info import Chunk, StreamInfo, check_limits
from stream.live import LOOK_AGAIN_S, WAKE_S, Sender, Source
from stream.units import MICROVOLTS, conversion


def load_pylsl() -> Any:
    """Import pylsl, or say how to get the library that it wraps."""
    try:
        import pylsl
    except (ImportError, RuntimeError, OSError):
        raise InputError(
            "LSL is not available: the liblsl library did not load. Install liblsl "
            "(conda install -c conda-forge liblsl), or set PYLSL_LIB to its file. "
            "Files and ZMQ work without it."
        ) from None
    return pylsl


@dataclass(frozen=True)
class LslStream:
    """An LSL stream as seen on the network."""

    name: str
    type: str
    n_channels: int
    rate_hz: float
    """Zero if the stream has no regular rate."""
    numeric: bool
    host: str

    @classmethod
    def of(cls, found: Any) -> "LslStream":
        """Describe a stream that pylsl has found."""
        numeric = found.channel_format() != load_pylsl().cf_string
        rate_hz, host = found.nominal_srate(), found.hostname()
        return cls(found.name(), found.type(), found.channel_count(), rate_hz, numeric, host)


def list_streams(wait_s: float = 1.0) -> list[LslStream]:
    """Find the Lab Streaming Layer (LSL) streams on the network.

    Parameters
    ----------
    wait_s
        How long to wait for streams to answer, in seconds. By default, 1.

    Returns
    -------
    list of LslStream
        The streams, sorted by name. Each has a `name`, `type`, `n_channels`, `host` and `rate_hz`,
        which is 0 without a regular rate. `numeric` is False for a stream of text.
    """
    found = load_pylsl().resolve_streams(wait_s)
    return sorted(map(LslStream.of, found), key=lambda stream: (stream.name, stream.host))


def _query(name: str) -> str:
    # XPath has no escapes, so an apostrophe is joined in as a literal of its own.
    return "name=concat('', '" + name.replace("'", "', \"'\", '") + "')"


def resolve(name: str, wait_s: float) -> list[Any]:
    """Return the streams of that name, soon after the first one answers."""
    pylsl, query = load_pylsl(), _query(name)
    deadline = time.perf_counter() + wait_s
    while True:
        if pylsl.resolve_bypred(query, 1, min(max(wait_s, WAKE_S), 1.0)):
            # Ask again for two, so that a namesake gets the time to answer.
            return list(pylsl.resolve_bypred(query, 2, 0.6))
        if time.perf_counter() >= deadline:
            return []


_CONNECT_S = 5.0
_CLOCK_S = 2.0
_ANSWER_S = 1.5
_BUFFER_BYTES = 2**28
_BUFFER_ROWS = 2**20
_PULLED_ROWS = 2048
_TYPES = {1: "f4", 2: "f8", 4: "i4", 5: "i2", 6: "i1", 7: "i8"}
"""By LSL's number for a channel format."""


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
        self._search: Any = None
        """Looks for the name in the background, while the sender is silent."""
        self._broken = (self._pylsl.util.LostError, self._pylsl.util.TimeoutError)
        found = _find_one(name, wait_s)
        try:
            self._layout = self._connect(found)
        except self._broken:
            raise Unreachable(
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
        """Disconnect from the stream."""
        self._inlet = self._search = None  # liblsl disconnects when the inlet is destroyed.

    def _connect(self, found: Any) -> tuple[float, list[str], list[str]]:
        """Open the inlet, and return the stream's rate, labels and units."""
        bare = StreamInfo(found.nominal_srate(), distinct_names([""] * found.channel_count()))
        check_limits(bare)
        # liblsl's own recovery would accept a sender that returns at another rate.
        inlet = self._pylsl.StreamInlet(found, max_buflen=buffer_seconds(bare), recover=False)
        self._buffer = np.empty((_PULLED_ROWS, len(bare.channels)), _TYPES[found.channel_format()])
        described = inlet.info(_CONNECT_S)
        # The first estimate of the sender's clock takes over half a second; later ones no time.
        with suppress(self._pylsl.util.TimeoutError):
            inlet.time_correction(_CLOCK_S)
        inlet.open_stream(_CONNECT_S)
        self._inlet, self._sender, self._search = inlet, found, None
        self._search_at, self._opened_at = math.inf, time.perf_counter()
        return bare.rate_hz, _channel_field(described, "label"), _channel_field(described, "unit")

    def _receive(self, timeout_s: float) -> None:
        if self._inlet is None:
            self._reconnect(timeout_s)
            return
        # All that can be done before the wait is, so that the samples do not wait for it.
        sender_s, lead_s = self._sender_clock_s(), -time.perf_counter()
        try:
            _, stamps = self._inlet.pull_chunk(timeout_s, _PULLED_ROWS, self._buffer, min_samples=1)
        except self._pylsl.util.LostError:
            self._inlet = None
            self._stalled = True
            self._report("lost", f"The LSL stream {self._name!r} is gone. Waiting for it.")
            return
        except NotImplementedError as error:
            raise InputError(f"Cannot receive {self._name!r}: {error}. Send float32.") from None
        if not stamps:
            if self._stalled:
                self._look_again()
            return
        arrived_at, self._search = time.perf_counter(), None
        if self._reconnected:
            self._reconnected = False
            self._gaps.restart(self._silence_s() - len(stamps) / self.info.rate_hz)
        for start, stop, first in self._gaps.split(stamps):
            if self._factors is None:
                samples = self._buffer[start:stop].astype(np.float32)
            else:
                with np.errstate(over="ignore", invalid="ignore"):
                    samples = np.multiply(self._buffer[start:stop], self._factors, dtype=np.float32)
            stamp = stamps[stop - 1]
            age_s = None if sender_s is None else sender_s + lead_s + arrived_at - stamp
            self._deliver(Chunk(samples, first, arrived_at, stamp, age_s))

    def _sender_clock_s(self) -> float | None:
        try:
            return float(self._pylsl.local_clock() - self._inlet.time_correction(0.0))
        except self._broken:
            return None

    def _reconnect(self, timeout_s: float) -> None:
        if len(found := resolve(self._name, max(timeout_s, WAKE_S))) == 1:
            self._reopen(found[0])

    def _look_again(self) -> None:
        """Go to a silent sender's successor, but never to a namesake that may be another rig."""
        now, old = time.perf_counter(), self._sender
        if self._search is None:
            self._search = self._pylsl.ContinuousResolver(pred=_query(self._name), forget_after=3)
            self._search_at = now + _ANSWER_S
        if now < self._search_at:
            return
        self._search_at, found = now + WAKE_S, self._search.results()
        others = [each for each in found if each.uid() != old.uid()]
        still_answers = len(others) < len(found)
        if still_answers:
            others = [each for each in others if _origin(each) == _origin(old) and old.source_id()]
        if len(others) == 1:
            self._reopen(others[0])
        elif still_answers and min(self._silence_s(), now - self._opened_at) > 3 * LOOK_AGAIN_S:
            self._reopen(old)  # Its connection may have died unnoticed.

    def _reopen(self, found: Any) -> None:
        try:
            layout = self._connect(_checked(found))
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


def _origin(found: Any) -> tuple[str, str]:
    return found.hostname(), found.source_id()


def _find_one(name: str, wait_s: float) -> Any:
    found = resolve(name, wait_s)
    if not found:
        others = listing([stream.name for stream in list_streams()]) or "none"
        raise Unreachable(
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
    # pylsl has no way to pull these there.
    lacks_int64 = platform.system() == "Windows" or sys.maxsize < 2**32
    if lacks_int64 and _TYPES.get(found.channel_format()) == "i8":
        raise InputError(
            f"The LSL stream {stream.name!r} carries int64, which pylsl cannot receive on this "
            "system. Have its sender use float32 or int32."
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

    def __init__(self, name: str, info: StreamInfo, *, patient: bool) -> None:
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
        """Tell whether an inlet is connected, waiting up to `timeout_s` for one."""
        return bool(self._outlet.wait_for_consumers(timeout_s))

    def send(self, chunk: Chunk) -> bool:
        """Push a chunk, stamped by its sample count. It never has to be sent again."""
        first = self._next_sample if chunk.first_sample is None else chunk.first_sample
        self._next_sample = first + len(chunk.samples)
        last_s = (self._next_sample - 1) / self._rate_hz
        if self._origin_s is None:
            self._origin_s = self._pylsl.local_clock() - last_s
        self._outlet.push_chunk(chunk.samples, self._origin_s + last_s)
        return True

    def close(self) -> None:
        """Close the outlet, once receivers have had time to read."""
        linger(self._outlet)
        self._outlet = None
