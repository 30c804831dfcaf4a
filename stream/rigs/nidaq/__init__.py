"""National Instruments boards, which digitise the analogue output of any amplifier."""

from stream.rigs.nidaq.source import NidaqSource

__all__ = ["NidaqSource"]
