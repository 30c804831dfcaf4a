"""Pinnacle's 8206-HR and 8401-HR amplifiers and its 8480-SC stimulator, over their serial port."""

from stream.rigs.pinnacle.source import PinnacleSource

__all__ = ["PinnacleSource"]
