"""Opening a source or a sender by its address."""

from collections.abc import Sequence

from stream.errors import InputError
from stream.info import StreamInfo
from stream.live import Sender, Source

DEFAULT_WAIT_S = 10.0


def is_address(text: str) -> bool:
    """Tell a stream's address from a file's path."""
    return text.lower().startswith(("lsl:", "zmq:", "openephys:"))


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


def split_address(address: str, *, source: bool = False) -> tuple[str, str, str | None]:
    """Split an address into its transport, its name or endpoint, and its key file if any."""
    transport, _, rest = address.partition(":")
    transport = transport.lower()
    if transport == "lsl" and rest:
        return transport, rest, None
    endpoint, options = split_options(rest, ["key"] * (transport == "zmq"))
    if (transport == "zmq" or (source and transport == "openephys")) and _is_endpoint(endpoint):
        return transport, endpoint, options.get("key")
    raise InputError(
        f"{address!r} is not a stream address. Give lsl:NAME or zmq:tcp://HOST:PORT"
        f"{' or openephys:tcp://HOST:PORT' * source}, such as zmq:tcp://127.0.0.1:5555."
    )


def open_source(address: str, *, wait_s: float = DEFAULT_WAIT_S, unit: str | None = None) -> Source:
    """Connect to `lsl:NAME`, `zmq:tcp://HOST:PORT` or `openephys:tcp://HOST:PORT`.

    It waits up to `wait_s` for the stream. `unit` is that of channels that name no voltage.
    """
    transport, place, key = split_address(address, source=True)
    if transport == "lsl":
        from stream.lsl.source import LslSource

        return LslSource(place, wait_s, unit)
    if transport == "openephys":
        from stream.zeromq.open_ephys import OpenEphysSource

        return OpenEphysSource(place, wait_s, unit)
    from stream.zeromq.source import ZmqSource

    return ZmqSource(place, wait_s, unit, key)


def open_sender(address: str, info: StreamInfo, *, patient: bool = False) -> Sender:
    """Offer a stream at `lsl:NAME` or `zmq:tcp://HOST:PORT`.

    A `patient` ZMQ sender holds back for a slow receiver. Otherwise that receiver loses
    samples, as it would with an amplifier.
    """
    transport, place, key = split_address(address)
    if transport == "lsl":
        from stream.lsl.sender import LslSender

        return LslSender(place, info)
    from stream.zeromq.sender import ZmqSender

    return ZmqSender(place, info, key, patient=patient)
