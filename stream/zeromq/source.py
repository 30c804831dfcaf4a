"""Receiving samples in spikewave's own ZMQ format."""

from collections.abc import Sequence

from stream.zeromq import wire
from stream.zeromq.subscriber import Block, Subscriber


class ZmqSource(Subscriber):
    """Each message is a whole block."""

    def __init__(self, endpoint: str, wait_s: float, unit: str | None, key: str | None) -> None:
        super().__init__(endpoint, wire.TOPIC, wait_s, unit, key)

    def _parse(self, frames: Sequence[bytes]) -> Block:
        h, samples = wire.decode(frames)
        return Block(h.rate_hz, h.channels, h.unit, h.first_sample, h.sent_at, samples)
