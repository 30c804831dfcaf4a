"""Temporary copies of files that were cut short, which neo reads only if they add up.

Each function takes the file and an empty folder, and returns the copy, or None if that is no help.
"""

import os
import shutil
import struct
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from offline_replay.readers.disk import visible
from offline_replay.stored import MOST_CHANNELS
from stream.errors import listing, notice

_NCS_HEADER, _NCS_RECORD = 16384, 1044
_NSX_PACKET = struct.Struct("<5xI")
_ABF_SECTIONS, _ABF_ADC, _ABF_STRINGS, _ABF_DATA, _ABF_SWEEPS = 76, 1, 9, 10, 15
_ABF_PROTOCOL, _GAP_FREE, _EPISODIC = struct.Struct("<hf8xf4xi36xf"), 3, 5


def _whole_copy(path: Path, folder: Path, header: int, record: int) -> Path:
    copy = Path(shutil.copyfile(path, folder / path.name))
    os.truncate(copy, header + max(0, copy.stat().st_size - header) // record * record)
    return copy


def intan(path: Path, folder: Path, rawio: Any) -> Path | None:
    """Leave out the last, unfinished block."""
    if path.stem == "info":
        return None
    module = rawio.intanrawio
    read = module.read_rhs if path.suffix.lower() == ".rhs" else module.read_rhd
    _, _, block, header, *_ = read(str(path), "header-attached")
    return _whole_copy(path, folder, header, np.dtype(block).itemsize)


def neuralynx(path: Path, folder: Path, _: Any) -> Path | None:
    """Keep the records that the channels of one rate all have, and leave out the events."""
    by_rate: defaultdict[int, dict[Path, int]] = defaultdict(dict)
    for each in ncs_files(path):
        rate_hz = int(np.fromfile(each, "<u4", 1, offset=_NCS_HEADER + 12)[0])
        by_rate[rate_hz][each] = (each.stat().st_size - _NCS_HEADER) // _NCS_RECORD
    for records in by_rate.values():
        kept = {each: n for each, n in records.items() if n >= 0.75 * max(records.values())}
        if short := [each.name for each in records if each not in kept]:
            notice(f"Left out, as far shorter than the other channels: {listing(short)}.")
        for each in kept:
            size = _NCS_HEADER + min(kept.values()) * _NCS_RECORD
            os.truncate(shutil.copyfile(each, folder / each.name), size)
    return folder


def ncs_files(path: Path) -> list[Path]:
    """Return a Neuralynx folder's channels that hold a record, or the one that is given."""
    paths = sorted(visible(path, "*.ncs")) if path.is_dir() else [path]
    return [each for each in paths if each.stat().st_size >= _NCS_HEADER + _NCS_RECORD]


def _abf_sections(path: Path) -> list[tuple[int, int, int]]:
    """Return the block, the size of an entry and the count of each section of an ABF2 file."""
    with path.open("rb") as file:
        start = file.read(364)
    return list(struct.iter_unpack("<IIq", start[_ABF_SECTIONS:])) if start[:4] == b"ABF2" else []


def _beyond_the_end(path: Path) -> list[int]:
    size = path.stat().st_size
    return [
        index
        for index, (block, each, count) in enumerate(_abf_sections(path))
        # The size of the strings is that of all its entries.
        if count
        and (max(each, count) if index == _ABF_STRINGS else 512 * block + max(1, each) * count)
        > size
    ]


def check_abf(path: Path) -> None:
    """Refuse a damaged header, since neo would loop over as many entries as it claims."""
    sections = _abf_sections(path)
    if sections and (_beyond_the_end(path) or sections[_ABF_ADC][2] > MOST_CHANNELS):
        raise ValueError("it is shorter than its header says")


def axon(path: Path, folder: Path, _: Any) -> Path | None:
    """Leave out the lost end. The list of sweeps was there, so only regular ones can be told."""
    sections, lost = _abf_sections(path), _beyond_the_end(path)
    if not lost or any(sections[index][0] < sections[_ABF_DATA][0] for index in lost):
        return None
    (block, each, stated), width = sections[_ABF_DATA], sections[_ABF_ADC][2]
    copy = _whole_copy(path, folder, 512 * block, each * width)
    count = min(stated, (copy.stat().st_size - 512 * block) // each)
    with copy.open("rb+") as file:
        file.seek(512 * sections[0][0])
        mode, step_us, tick_us, per_sweep, every_s = _ABF_PROTOCOL.unpack(
            file.read(_ABF_PROTOCOL.size)
        )
        if mode not in (_GAP_FREE, _EPISODIC) or count <= 0:
            return None
        changes = dict.fromkeys(lost, (0, 0, 0)) | {_ABF_DATA: (block, each, count)}
        if mode == _EPISODIC:
            ticks = max(1e6 * every_s, step_us * per_sweep / width) / (tick_us or step_us)
            firsts = enumerate(range(0, count, per_sweep))
            sweeps = [(round(n * ticks), min(per_sweep, count - first)) for n, first in firsts]
            changes[_ABF_SWEEPS] = (place := file.seek(0, 2) // 512 + 1, 8, len(sweeps))
            file.seek(512 * place)
            file.write(np.array(sweeps, "<i4").tobytes())
        for index, section in changes.items():
            file.seek(_ABF_SECTIONS + 16 * index)
            file.write(struct.pack("<IIq", *section))
    return copy


def _cut_packet(path: Path) -> tuple[int, int, int] | None:
    """Return the place, row size and whole rows of a Blackrock file's unfinished packet."""
    with path.open("rb") as file:
        start, size = file.read(314), path.stat().st_size
        if len(start) < 314 or not start.startswith(b"NEURALCD"):
            return None
        place, row = (
            struct.unpack_from("<I", start, 10)[0],
            2 * struct.unpack_from("<I", start, 310)[0],
        )
        while row and place + _NSX_PACKET.size <= size:
            file.seek(place)
            place += _NSX_PACKET.size
            end = place + row * _NSX_PACKET.unpack(file.read(_NSX_PACKET.size))[0]
            if end > size:
                return place, row, (size - place) // row
            place = end
    return None


def check_blackrock(path: Path) -> None:
    """Refuse a file that is cut short, since neo would drop all of its last packet."""
    if _cut_packet(path):
        raise ValueError("it is shorter than its header says")


def blackrock(path: Path, folder: Path, _: Any) -> Path | None:
    """Correct the count of the last packet, and leave out the events."""
    place, row, count = _cut_packet(path) or (0, 1, None)
    copy = _whole_copy(path, folder, place, row)
    if count is not None:
        with copy.open("rb+") as file:
            file.seek(place - 4)
            file.write(struct.pack("<I", count))
    return copy
