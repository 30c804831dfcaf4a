"""Intan's recording and stimulation controllers, through the TCP ports of its RHX software."""

from stream.rigs.intan.source import IntanSource

__all__ = ["IntanSource"]
