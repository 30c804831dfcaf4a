"""Opening a source or a sender by its address."""

import pkgutil
import socket
from collections.abc import Container, Sequence
from contextlib import suppress

from stream.errors import InputError
from stream.info import StreamInfo
from stream.live import Sender, Source
from stream.registry import Registry

DEFAULT_WAIT_S = 10.0

SOURCES = Registry[Source](
    "spikewave.sources",
    {
        "lsl": "stream.lsl:LslSource",
        "zmq": "stream.zeromq.samples:ZmqSource",
        "openephys": "stream.zeromq.open_ephys:OpenEphysSource",
        "pinnacle": "stream.rigs.pinnacle:PinnacleSource",
        "intan": "stream.rigs.intan:IntanSource",
        "nidaq": "stream.rigs.nidaq:NidaqSource",
        "brainflow": "stream.rigs.brainflow:BrainflowSource",
    },
)
"""A new source takes a module that follows `Source`, and a line here."""
_SOURCE_FORMS = (
    "lsl:NAME, pinnacle:PORT, intan:HOST, nidaq:DEVICE/CHANNELS, brainflow:BOARD, "
    "openephys:tcp://HOST:PORT or zmq:tcp://HOST:PORT"
)
_SENDERS = {"lsl": "stream.lsl:LslSender", "zmq": "stream.zeromq.samples:ZmqSender"}


def register_source(scheme: str, kind: type[Source]) -> None:
    """Add a live source to this process. A package uses the entry points `spikewave.sources`.

    Parameters
    ----------
    scheme
        What stands before the colon in its addresses.
    kind
        A subclass of `Source`.
    """
    SOURCES.add(scheme, kind)


def is_address(text: str) -> bool:
    """Tell a live stream's address from a file's path.

    Parameters
    ----------
    text
        An address such as "lsl:rat7", which gives True, or a path, which gives False.
    """
    scheme, colon, _ = text.partition(":")
    return bool(colon) and scheme.lower() in SOURCES


def split_options(text: str, allowed: Sequence[str]) -> tuple[str, dict[str, str]]:
    """Split `PLACE?name=value&name=value`. Where no option is allowed, a ? is part of the place."""
    place, _, query = text.partition("?") if allowed else (text, "", "")
    options = dict(pair.partition("=")[::2] for pair in query.split("&") if pair)
    for name in options.keys() - set(allowed):
        raise InputError(f"{text} has the unknown option {name!r}. It takes: {', '.join(allowed)}.")
    return place, options


def _is_endpoint(text: str) -> bool:
    host, _, port = text.removeprefix("tcp://").rpartition(":")
    is_port = port == "*" or (port.isdecimal() and 0 < int(port) < 2**16)
    return text.startswith("tcp://") and bool(host) and is_port


def check_endpoint(text: str) -> None:
    """Refuse anything but `tcp://HOST:PORT`."""
    if not _is_endpoint(text):
        raise InputError(
            f"{text!r} is no endpoint. Give tcp://HOST:PORT, such as tcp://127.0.0.1:5556."
        )


def split_endpoint(place: str) -> tuple[str, str | None]:
    """Split what follows `zmq:` into its endpoint, and its key file if any."""
    endpoint, options = split_options(place, ["key"])
    return endpoint, options.get("key")


def split_address(address: str, schemes: Container[str] = _SENDERS) -> tuple[str, str]:
    """Split an address into its scheme and what follows the colon."""
    scheme, _, place = address.partition(":")
    is_tcp = scheme.lower() in ("zmq", "openephys")
    if scheme.lower() not in schemes or not (
        _is_endpoint(place.split("?")[0]) if is_tcp else place
    ):
        forms = _SOURCE_FORMS if schemes is SOURCES else "lsl:NAME or zmq:tcp://HOST:PORT"
        raise InputError(
            f"{address!r} is not a stream address. Give {forms}, such as zmq:tcp://127.0.0.1:5555."
        )
    return scheme.lower(), place


def open_source(address: str, *, wait_s: float = DEFAULT_WAIT_S, unit: str | None = None) -> Source:
    """Connect to a live stream.

    Parameters
    ----------
    address
        `lsl:NAME`, `zmq:tcp://HOST:PORT`, `openephys:tcp://HOST:PORT`, `pinnacle:PORT`,
        `intan:HOST`, `nidaq:DEVICE/CHANNELS`, `brainflow:BOARD`, or that of an added source.
    wait_s
        The longest wait for the stream to appear, in seconds, or `math.inf`. By default, 10.
    unit
        The unit of channels that name no voltage: "nV", "uV", "mV" or "V". By default their samples
        pass unchanged; those of Open Ephys count as microvolts.
    """
    scheme, place = split_address(address, SOURCES)
    return SOURCES[scheme](place, wait_s, unit)


def open_sender(address: str, info: StreamInfo, *, patient: bool = False) -> Sender:
    """Offer samples as a live stream.

    Parameters
    ----------
    address
        `lsl:NAME` or `zmq:tcp://HOST:PORT`.
    info
        Their rate and channels.
    patient
        Over ZMQ, hold back for a slow receiver. By default it loses samples, as with an amplifier.

    Returns
    -------
    Sender
        Its `wait_for_receiver(timeout_s)` tells whether someone listens. Its `send(chunk)` returns
        False if the chunk must be sent again. Close it, or use it in a `with` statement.
    """
    scheme, place = split_address(address)
    sender: Sender = pkgutil.resolve_name(_SENDERS[scheme])(place, info, patient=patient)
    return sender


def resolved_endpoint(endpoint: str) -> tuple[str, str]:
    """Return an address and a port that are equal for all names of one TCP endpoint."""
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    with suppress(OSError, ValueError):
        host = socket.gethostbyname(host)
    is_here = host.startswith("127.") or host in ("*", "0.0.0.0", "[::1]")
    return "127.0.0.1" if is_here else host.lower(), port.lstrip("0")
