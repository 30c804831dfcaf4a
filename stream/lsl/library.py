"""Loading liblsl only when it is needed, and finding streams."""

import time
from dataclasses import dataclass
from typing import Any

from stream.errors import InputError
from stream.live import WAKE_S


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
        numeric = found.channel_format() != load_pylsl().cf_string
        rate_hz, host = found.nominal_srate(), found.hostname()
        return cls(found.name(), found.type(), found.channel_count(), rate_hz, numeric, host)


def list_streams(wait_s: float = 1.0) -> list[LslStream]:
    """Return the LSL streams that answer within `wait_s`."""
    found = load_pylsl().resolve_streams(wait_s)
    return sorted(map(LslStream.of, found), key=lambda stream: (stream.name, stream.host))


def resolve(name: str, wait_s: float) -> list[Any]:
    """Return the streams of that name, soon after the first one answers."""
    pylsl = load_pylsl()
    # XPath has no escapes, so an apostrophe is joined in as a literal of its own.
    query = "name=concat('', '" + name.replace("'", "', \"'\", '") + "')"
    deadline = time.perf_counter() + wait_s
    while True:
        if pylsl.resolve_bypred(query, 1, min(max(wait_s, WAKE_S), 1.0)):
            # Ask again for two, so that a namesake gets the time to answer.
            return list(pylsl.resolve_bypred(query, 2, 0.6))
        if time.perf_counter() >= deadline:
            return []
