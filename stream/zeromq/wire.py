"""The ZMQ sample message: a topic, a JSON header and float32 samples."""

from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec
import numpy as np

from stream.info import Samples

TOPIC = b"samples"
MAX_FRAME_BYTES = 256 * 2**20
_MAX_HEADER_BYTES = 2**20
_SAMPLE = np.dtype("<f4")


class Header(msgspec.Struct, omit_defaults=True):
    """Describes one message, so that a late joiner needs no handshake."""

    schema: Literal[1]
    rate_hz: Annotated[float, msgspec.Meta(gt=0)]
    channels: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)]
    first_sample: Annotated[int, msgspec.Meta(ge=0, le=2**53)]
    unit: str | None = None
    sent_at: float | None = None


_DECODER = msgspec.json.Decoder(Header)


def encode(header: Header, samples: Samples) -> list[bytes]:
    """Return the three frames of a message."""
    return [TOPIC, msgspec.json.encode(header), samples.astype(_SAMPLE, copy=False).tobytes()]


def decode(frames: Sequence[bytes]) -> tuple[Header, Samples]:
    """Read a message, or raise ValueError to say what is wrong with it."""
    if len(frames) != 3 or frames[0] != TOPIC:
        raise ValueError("it is not the three frames of topic, header and samples")
    if len(frames[1]) > _MAX_HEADER_BYTES:
        raise ValueError(f"its header has {len(frames[1])} bytes")
    try:
        header = _DECODER.decode(frames[1])
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(f"its header is wrong: {error}") from None
    width = len(header.channels)
    if len(frames[2]) % (4 * width):
        raise ValueError(f"{len(frames[2])} bytes are not whole float32 rows of {width} channels")
    return header, np.ndarray((len(frames[2]) // (4 * width), width), _SAMPLE, bytearray(frames[2]))
