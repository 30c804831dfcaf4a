"""The waveform port of Intan's RHX software: blocks of samples that do not say whose they are."""

import select
import socket
import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream.errors import Unreachable
from stream.info import Samples
from stream.live import Closing

BLOCK_ROWS = 128
LISTEN_S = 2.0
"""RHX opens the port from another thread, a moment after it was told to."""
UNREAD_S = 10.0
"""RHX waits for a client that does not read, until the buffer of its own recording overflows."""

_MAGIC = (0x2EF07A08).to_bytes(4, "little")
_MICROVOLTS_PER_COUNT, _ZERO_COUNT = np.float32(0.195), np.float32(32768)
_LONGEST_JUMP_S = 60.0
_READ_BYTES = 2**22


class Stretch(NamedTuple):
    """Consecutive rows of microvolts, which follow `lost` missing ones."""

    samples: Samples
    lost: int


class BlockDecoder:
    """Turns bytes into microvolts, for as long as they fit the expected number of channels.

    A block is a magic number and 128 rows, each a 32-bit count of samples and a 16-bit value for
    each channel. With another number of channels, neither the magic numbers nor the counts are
    where they belong.

    Parameters
    ----------
    columns
        For each column to return, its place in a row.
    rate_hz
        The sampling rate.

    Attributes
    ----------
    has_other_layout, has_restarted : bool
        Why decoding has ended for good, if it has.
    """

    def __init__(self, columns: Sequence[int], rate_hz: float) -> None:
        self._columns, self._longest_jump = np.array(columns), round(_LONGEST_JUMP_S * rate_hz)
        self._row = np.dtype([("count", "<u4"), ("values", "<u2", (len(columns),))])
        self._block_bytes = len(_MAGIC) + BLOCK_ROWS * self._row.itemsize
        self._rest = b""
        self._last_count: int | None = None
        self.has_other_layout = self.has_restarted = False

    def decode(self, data: bytes | memoryview) -> list[Stretch]:
        """Take the next bytes, and return the samples of the sound blocks that they complete."""
        data, blocks, jumps, start = self._rest + data, [], [], 0
        while (end := start + self._block_bytes) <= len(data):
            rows = np.frombuffer(data, self._row, BLOCK_ROWS, start + len(_MAGIC))
            counts = rows["count"].astype(np.int64)
            before = counts[0] - 1 if self._last_count is None else self._last_count
            # The count wraps around, after 40 hours at 30 kHz.
            lost = (np.diff(counts, prepend=before) - 1) % 2**32
            is_framed = data.startswith(_MAGIC, start) and _MAGIC.startswith(data[end : end + 4])
            if not is_framed or lost[1:].max() > self._longest_jump:
                self.has_other_layout = True
                break
            if lost[0] > self._longest_jump or (lost[0] and counts[0] == 0):
                self.has_restarted = True
                break
            blocks.append(rows["values"])
            jumps.append(lost)
            self._last_count, start = int(counts[-1]), end
        self._rest = data[start:]
        if not blocks:
            return []
        values, lost = np.concatenate(blocks).take(self._columns, axis=1), np.concatenate(jumps)
        microvolts = (values.astype(np.float32) - _ZERO_COUNT) * _MICROVOLTS_PER_COUNT
        firsts = [0, *(np.flatnonzero(lost[1:]) + 1)]
        ends = [*firsts[1:], len(lost)]
        return [Stretch(microvolts[a:b], int(lost[a])) for a, b in zip(firsts, ends, strict=True)]


class WaveformPort(Closing):
    """The connection for samples. It hangs up by itself if nobody reads, so that RHX can go on."""

    def __init__(self, host: str, port: int) -> None:
        self._socket = _connect(host, port)
        self._buffer, self._read_at = memoryview(bytearray(_READ_BYTES)), time.perf_counter()
        self._lock, self._closed = threading.Lock(), threading.Event()
        threading.Thread(target=self._hang_up_if_unread, name="Intan samples", daemon=True).start()

    def wait(self, timeout_s: float) -> bool:
        """Tell whether anything comes within some seconds, and leave it unread."""
        with self._lock:
            if self._closed.is_set():
                return False
            has_come = bool(select.select([self._socket], [], [], timeout_s)[0])
            self._read_at = time.perf_counter()
        return has_come

    def read(self, timeout_s: float) -> memoryview:
        """Return the bytes that come within some seconds. The next call overwrites them."""
        with self._lock:
            if self._closed.is_set():
                raise Unreachable(
                    f"Its samples were not read for {UNREAD_S:g} s, so spikewave hung up to "
                    "protect RHX's own recording."
                )
            self._read_at = time.perf_counter()
            try:
                self._socket.settimeout(max(0.0, timeout_s))
                size = self._socket.recv_into(self._buffer)
            except (TimeoutError, BlockingIOError):
                return self._buffer[:0]
            except OSError:
                size = 0
            self._read_at = time.perf_counter()
        if not size:
            raise Unreachable("It has closed the waveform port.")
        return self._buffer[:size]

    def close(self) -> None:
        """Disconnect."""
        self._closed.set()
        with self._lock:
            self._socket.close()

    def _hang_up_if_unread(self) -> None:
        while not self._closed.wait(UNREAD_S / 10):
            if not self._lock.locked() and time.perf_counter() - self._read_at > UNREAD_S:
                self.close()


def _connect(host: str, port: int) -> socket.socket:
    deadline = time.perf_counter() + LISTEN_S
    while True:
        try:
            return socket.create_connection((host, port), LISTEN_S)
        except OSError as error:
            if time.perf_counter() > deadline:
                raise Unreachable(
                    f"RHX's waveform port, {host}:{port}, accepts no connection "
                    f"({error.strerror or error}). In its Remote TCP Control, check the host and "
                    "port under Data Output > Waveform Output."
                ) from None
        time.sleep(0.02)
