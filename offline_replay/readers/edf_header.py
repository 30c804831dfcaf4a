"""The header of an EDF or BDF file, read as tolerantly as its meaning allows."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from typing import BinaryIO

_BLOCK = 256
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefiltering": 80,
    "samples_per_record": 8,
}


@dataclass(frozen=True)
class EdfSignal:
    """One signal, and its place in each data record."""

    label: str
    unit: str
    first: int
    """The values before it in a record."""
    per_record: int
    scale: tuple[float, float] | None
    """The gain and offset from stored to physical values; None if its ranges make no sense."""

    @property
    def is_annotations(self) -> bool:
        """Whether this signal holds annotations in place of samples."""
        return self.label in ("EDF Annotations", "BDF Annotations")


@dataclass(frozen=True)
class EdfHeader:
    """The layout of the whole file."""

    format: str
    """EDF or BDF, followed by +C or +D where the file says so."""
    value_bytes: int
    data_start: int
    stated_records: float
    record_s: float
    signals: tuple[EdfSignal, ...]
    start_time: datetime | None
    is_ours: bool
    """spikewave exported it."""

    @property
    def record_values(self) -> int:
        """The number of values in one data record, over all signals."""
        return self.signals[-1].first + self.signals[-1].per_record

    @property
    def record_bytes(self) -> int:
        """The size of one data record, in bytes."""
        return self.record_values * self.value_bytes


def read_header(file: BinaryIO) -> EdfHeader:
    """Read the header, or raise ValueError to say what is wrong with it."""
    general = file.read(_BLOCK)
    if len(general) < _BLOCK:
        raise ValueError("its header is cut short")
    count = _count(general[252:256], "number of signals")
    described = file.read(_BLOCK * count)
    if not count or len(described) < _BLOCK * count:
        raise ValueError(f"its header does not hold the {count} signals that it announces")

    fields, position = {}, 0
    for name, width in _SIGNAL_FIELDS.items():
        fields[name] = [described[position + i * width :][:width] for i in range(count)]
        position += width * count
    signals, first = [], 0
    for i in range(count):
        label = header_text(fields["label"][i])
        per_record = _count(fields["samples_per_record"][i], f"sample count for {label!r}")
        ranges = [_number(fields[name][i]) for name in list(_SIGNAL_FIELDS)[3:7]]
        unit = header_text(fields["unit"][i])
        signals.append(EdfSignal(label, unit, first, per_record, _scale(*ranges)))
        first += per_record

    is_bdf = general[0] == 0xFF
    variant = header_text(general[192:197])[3:]
    return EdfHeader(
        format=("BDF" if is_bdf else "EDF") + (variant if variant in ("+C", "+D") else ""),
        value_bytes=3 if is_bdf else 2,
        data_start=_BLOCK * (count + 1),
        stated_records=_number(general[236:244]),
        record_s=_number(general[244:252]),
        signals=tuple(signals),
        start_time=_start_time(general),
        is_ours=general[88:168].rstrip().endswith(b" spikewave"),
    )


def _start_time(general: bytes) -> datetime | None:
    """Two digits stand for 1985 to 2084. EDF+ spells the year out, or X if the date is withheld."""
    try:
        day, month, year, *clock = map(int, re.findall(rb"\d\d?", general[168:184]))
        spelt = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", general[88:168])
        year = int(spelt[1]) if spelt else year + (1900 if year >= 85 else 2000)
        start = datetime(year, month, day, clock[0], clock[1], clock[2])
    except (ValueError, IndexError):
        return None
    return None if start == datetime(1985, 1, 1) else start


def header_text(field: bytes) -> str:
    """The standard asks for ASCII, but "µV" comes in UTF-8, Latin-1 and Shift JIS."""
    field = field.replace(b"\0", b" ").replace(b"\x83\xcaV", b"uV").strip()
    try:
        return field.decode()
    except UnicodeDecodeError:
        return field.decode("latin-1")


def _number(field: bytes) -> float:
    try:
        return float(header_text(field).replace(",", "."))
    except ValueError:
        return math.nan


def _count(field: bytes, what: str) -> int:
    value = _number(field)
    if not (value >= 0 and value.is_integer()):
        raise ValueError(f"its {what} is {header_text(field)!r}")
    return int(value)


def _scale(
    physical_min: float, physical_max: float, digital_min: float, digital_max: float
) -> tuple[float, float] | None:
    if digital_min == digital_max:
        return None
    gain = (physical_max - physical_min) / (digital_max - digital_min)
    offset = physical_min - gain * digital_min
    return (gain, offset) if 0 < abs(gain) < 1e20 and abs(offset) < 1e20 else None
