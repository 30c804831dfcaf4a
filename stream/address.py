"""Opening a source or a sender by its address."""

from stream.errors import InputError
from stream.info import StreamInfo
from stream.live import Sender, Source

DEFAULT_WAIT_S = 10.0


def is_address(text: str) -> bool:
    """Tell a stream's address from a file's path."""
    return text.lower().startswith(("lsl:", "zmq:"))


def split_address(address: str) -> tuple[str, str]:
    """Split `lsl:NAME` or `zmq:tcp://HOST:PORT` into its transport and the rest."""
    transport, _, rest = address.partition(":")
    transport = transport.lower()
    if transport == "lsl" and rest:
        return transport, rest
    if transport == "zmq" and rest.startswith("tcp://"):
        host, _, port = rest.removeprefix("tcp://").rpartition(":")
        if host and (port == "*" or (port.isdecimal() and 0 < int(port) < 2**16)):
            return transport, rest
    raise InputError(
        f"{address!r} is not a stream address. Give lsl:NAME or zmq:tcp://HOST:PORT, "
        "such as zmq:tcp://127.0.0.1:5555."
    )


def open_source(address: str, *, wait_s: float = DEFAULT_WAIT_S, unit: str | None = None) -> Source:
    """Connect to `lsl:NAME` or `zmq:tcp://HOST:PORT`, waiting up to `wait_s` for the stream."""
    transport, rest = split_address(address)
    if transport == "lsl":
        from stream.lsl.source import LslSource

        return LslSource(rest, wait_s, unit)
    from stream.zeromq.source import ZmqSource

    return ZmqSource(rest, wait_s, unit)


def open_sender(address: str, info: StreamInfo, *, patient: bool = False) -> Sender:
    """Offer a stream at `lsl:NAME` or `zmq:tcp://HOST:PORT`.

    A `patient` ZMQ sender holds back for a slow receiver. Otherwise that receiver loses
    samples, as it would with an amplifier.
    """
    transport, rest = split_address(address)
    if transport == "lsl":
        from stream.lsl.sender import LslSender

        return LslSender(rest, info)
    from stream.zeromq.sender import ZmqSender

    return ZmqSender(rest, info, patient=patient)
