"""Spike2's 32-bit .smr files.

neo wants all channels paused alike, and the file whole. Each channel is a chain of blocks with
times of their own, so those are followed here; the tests check the values against neo.
"""

import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.disk import end_to_end
from offline_replay.spans import Label
from offline_replay.stored import Hints, Piece, StoredFile, Track
from stream.errors import listing, notice

_FILE = struct.Struct("<h18xHH6xh12xd6BH")
_CHANNEL = struct.Struct("<6xi4xHH8x72x4xi2x10s4xBxff6sH")
_BLOCK = struct.Struct("<4xiii2xH")
_WAVES: dict[int, np.dtype[Any]] = {1: np.dtype("<i2"), 9: np.dtype("<f4")}
_EVENTS, _MARKER, _TEXT = (2, 3, 4), 5, 8
_STEPS_PER_UNIT = 6553.6


class _Block(NamedTuple):
    offset: int
    items: int
    first_tick: int
    last_tick: int


@dataclass
class _Channel:
    name: str
    kind: int
    item: np.dtype[Any]
    blocks: list[_Block]


class Spike2File(StoredFile):
    """Each waveform is a track of its own, and each pause in it a gap."""

    format = "Spike2"

    def load(self, path: Path, hints: Hints) -> None:
        """Follow every channel's blocks, as far as they are whole."""
        file = self._file = self.held.enter_context(path.open("rb"))
        version, per_tick, per_adc, count, base_s, hundredths, *moment = _read(file, 0, _FILE)
        self._tick_s = per_tick * (base_s if version >= 6 else 1e-6)
        self._scale, self._size = 512 if version == 9 else 1, path.stat().st_size
        self._marked: list[_Channel] = []
        cut = []
        for number in range(count):
            first, blocks, extra, ticks, title, kind, gain, offset, unit, divide = _read(
                file, 512 + 140 * number, _CHANNEL
            )
            if not blocks or (item := _item_of(kind, extra)) is None:
                continue
            channel = _Channel(_text(title), kind, item, list(self._chain(first, item)))
            cut += [channel.name] * (len(channel.blocks) < blocks)
            if kind in _WAVES:
                scale = (gain / _STEPS_PER_UNIT, offset) if kind == 1 else (1.0, 0.0)
                track = self._track(channel, ticks if version >= 6 else divide * per_adc)
                self.add(track, [channel.name], [_text(unit)], [scale[0]], [scale[1]])
            else:
                self._marked.append(channel)
        if cut:
            notice(f"{path.name} is damaged or cut short. Left out: the end of {listing(cut)}.")
        with suppress(ValueError):
            second, minute, hour, day, month, year = moment
            self.start_time = datetime(year, month, day, hour, minute, second, 10_000 * hundredths)

    def _chain(self, place: int, item: np.dtype[Any]) -> Iterator[_Block]:
        seen = set()
        while 0 < place * self._scale <= self._size - _BLOCK.size and place not in seen:
            seen.add(place)
            offset = place * self._scale + _BLOCK.size
            place, first_tick, last_tick, items = _read(self._file, offset - _BLOCK.size, _BLOCK)
            if not items or offset + items * item.itemsize > self._size:
                return
            yield _Block(offset, items, first_tick, last_tick)

    def _track(self, channel: _Channel, ticks: int) -> Track:
        pieces, row, last_tick = list[Piece](), 0, 0
        for block in channel.blocks:
            if pieces and block.first_tick - last_tick <= ticks:
                pieces[-1] = replace(pieces[-1], length=pieces[-1].length + block.items)
            else:
                pieces.append(Piece(block.first_tick * self._tick_s, row, block.items))
            row, last_tick = row + block.items, block.last_tick
        reads = [partial(self._column, channel.item, block) for block in channel.blocks]
        read = end_to_end(reads, [block.items for block in channel.blocks])
        return Track(float(f"{1 / (ticks * self._tick_s):.15g}"), pieces, read)

    def _items(self, item: np.dtype[Any], block: _Block, start: int, stop: int) -> NDArray[Any]:
        self._file.seek(block.offset + start * item.itemsize)
        return np.frombuffer(self._file.read((stop - start) * item.itemsize), item, stop - start)

    def _column(
        self, item: np.dtype[Any], block: _Block, _: Sequence[int], start: int, stop: int
    ) -> NDArray[Any]:
        return self._items(item, block, start, stop)[:, None]

    def annotations(self) -> list[Label]:
        """Return the events, markers and text marks."""
        marks = set()
        for channel in self._marked:
            for block in channel.blocks:
                for tick, *more in self._items(channel.item, block, 0, block.items).tolist():
                    text = (
                        more[-1].partition(b"\0")[0].decode("cp1252", "replace")
                        if (channel.kind == _TEXT)
                        else "".join(map(str, more))
                    )
                    at_s = tick * self._tick_s
                    marks.add(Label(at_s, at_s, f"{channel.name} {text}".strip()))
        return list(marks)


def _read(file: BinaryIO, offset: int, layout: struct.Struct) -> tuple[Any, ...]:
    file.seek(offset)
    if len(data := file.read(layout.size)) < layout.size:
        raise ValueError("its header is cut short")
    return layout.unpack(data)


def _item_of(kind: int, extra: int) -> np.dtype[Any] | None:
    if kind in _EVENTS:
        return np.dtype([("tick", "<i4")])
    if kind in (_MARKER, _TEXT):
        text = [("text", f"S{extra}")] * (kind == _TEXT)
        return np.dtype([("tick", "<i4"), ("code", "<i4"), *text])
    return _WAVES.get(kind)


def _text(field: bytes) -> str:
    """The first byte is the length."""
    return field[1 : 1 + field[0]].decode("cp1252", "replace").strip()
