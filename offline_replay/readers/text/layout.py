"""Working out a text recording's separator, heading and columns from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from offline_replay.parsing.clocks import SECONDS_IN, read_clock, read_date, words
from offline_replay.parsing.numbers import Numbers, is_number, plain, tidy
from offline_replay.readers.timing import COUNTS
from stream.errors import InputError, listing, notice
from stream.units import microvolts_per

MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf"})
_UNNAMED = "unnamed column"
_SEPARATORS = "\t;|, "
_TIME_WORDS = {"time", "times", "t", "timestamp", "timestamps", "datetime", "zeit", "temps"}
_TIME_EXTRAS = {"stamp", "date", "elapsed", "in", "relative", "unix", "hh", "mm", "ss"}
_INDEX_WORDS = {"index", "idx", "sample", "samples", "row", "unnamed", "frame", "n", "no", "number"}
_INDEX_WORDS |= {"counter", "count", "packet", "package", "num", "sampleindex", "seq"}
_UNIT_IN_NAME = re.compile(r"(.*?)\s*[(\[\uff08]([^()\[\]]*)[)\]\uff09]|(.*?)[ _]([nuµμm]V)")
_STATED_RATE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|fs|srate)\b[^\d\n]{0,12}(\d+(?:[.,]\d+)?) ?(k?)", re.I
)


@dataclass
class Layout:
    """How the rows of samples are laid out."""

    separator: str
    width: int
    first_line: int
    """The index of the first row of samples."""
    numbers: Numbers
    signals: list[int] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    time: int | None = None
    date: int | None = None
    unit_s: float | None = None
    """Of a time column of numbers, if its heading says; 0 for a count of samples."""
    is_clock: bool = False
    stated_rate_hz: float | None = None


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells."""
    if '"' in line:
        cells = next(
            csv.reader([line.strip("\n ")], delimiter=separator, skipinitialspace=True), []
        )
    else:
        cells = line.split(None if separator == " " else separator)
    return list(map(tidy, cells))


def is_row(cells: Sequence[str]) -> bool:
    """Tell a row of samples from a title or a heading."""
    numeric = sum(map(is_number, cells))
    texts = [c for c in cells if not (is_number(c) or c.lower() in MISSING or _is_moment(c))]
    return numeric > 0 and len(texts) <= numeric and (not texts or texts[0] is not cells[0])


def _is_moment(cell: str) -> bool:
    return bool(read_clock(cell) or read_date(cell))


def find_layout(lines: Sequence[str], path: Path) -> Layout:
    """Take the separator under which most of the lines are rows of samples."""
    fits = {}
    for separator in _SEPARATORS:
        rows = {i: cells for i, line in enumerate(lines) if is_row(cells := split(line, separator))}
        if rows:
            width = Counter(map(len, rows.values())).most_common(1)[0][0]
            fits[separator] = {i: cells for i, cells in rows.items() if len(cells) == width}
    if not fits:
        raise InputError(f"{path} holds no rows of numbers. Give a recording, or export it as EDF.")
    most = max(map(len, fits.values()))
    near = [each for each in fits if len(fits[each]) >= 0.9 * most]
    # Decimal commas between spaces would split at the commas too, but into fewer numbers.
    near.sort(
        key=lambda each: any(
            re.search(r"^\d+ +-?\d+$", c) and not is_number(c) for c in fits[each][max(fits[each])]
        )
    )
    separator = next((each for each in near if _width(fits[each]) > 1), near[0])
    if separator == "," and "\t" in near and _is_one_column(lines, fits[","], path):
        separator = "\t"
    rows = fits[separator]
    above = [i for i in range(min(rows)) if lines[i].strip(f"\n\t {separator}")]
    first_line = min(rows)
    while above and _is_faulty_row(split(lines[above[-1]], separator), _width(rows)):
        first_line = above.pop()
    numbers = Numbers(
        (cell for cells in rows.values() for cell in cells),
        separator if _width(rows) > 1 else ";" * ("," in "".join(lines[i] for i in rows)),
    )
    layout = Layout(separator, _width(rows), first_line, numbers)
    table = list(rows.values())
    is_headed = bool(above) and len(split(lines[above[-1]], separator)) == layout.width
    if first_line == min(rows) and not is_headed and _is_numbered_heading(table):
        layout.first_line = sorted(rows)[1]
        above.append(min(rows))
        table = table[1:]
    titles = [lines[i] for i in above]
    _name_columns(layout, titles, table, path)
    if stated := _STATED_RATE.search("".join(titles)):
        value = stated[1].replace(",", "" if re.search(r",\d{3}$", stated[1]) else ".")
        layout.stated_rate_hz = float(value) * (
            1000 if stated[2] or "khz" in stated[0].lower() else 1
        )
    return layout


def _width(rows: dict[int, list[str]]) -> int:
    return len(next(iter(rows.values())))


def _is_faulty_row(cells: list[str], width: int) -> bool:
    """A first row with a slip in it is to be reported, and not passed over as a title."""
    if len(cells) != width:
        return len(cells) > 1 and all(map(is_number, cells))
    return is_row(cells[1:]) and not all(cell.isdigit() for cell in cells[1:] if cell)


def _is_one_column(lines: Sequence[str], rows: dict[int, list[str]], path: Path) -> bool:
    """12,5 is one number or two. A heading tells, and so does a leading zero."""
    above = [line for line in lines[: min(rows)] if line.strip()]
    seconds = [cells[-1] for cells in rows.values()]
    if _width(rows) != 2 or not all(cell.isdigit() for cell in seconds):
        return False
    if above and len(split(above[-1], ",")) <= 2:
        return len(split(above[-1], ",")) == 1
    if any(re.match(r"0\d", cell) for cell in seconds):
        return True
    raise InputError(
        f"Line {min(rows) + 1} of {path} could be two numbers, or one with a decimal comma. "
        "Add a heading row that names each column."
    )


def _is_numbered_heading(table: list[list[str]]) -> bool:
    """Tell whether the first row numbers the columns: from 0 as pandas does, or from 1."""
    cells = table[0][1:] if not table[0][0] else table[0]
    counts = ([str(first + n) for n in range(len(cells))] for first in (0, 1))
    later = (cell for row in table[1:50] for cell in row)
    is_odd = (
        not table[0][0] or len(cells) > 2 or not any(cell.lstrip("-").isdigit() for cell in later)
    )
    return len(table) > 1 and cells in counts and is_odd


def _headings(
    layout: Layout, titles: list[str], used: int, *, starts_with_time: bool
) -> tuple[list[str], list[str]]:
    """Return each column's name and unit, from the last one or two lines above the samples."""
    lines = []
    for title in titles[-2:]:
        cells = split(title.lstrip("#% "), layout.separator)
        if layout.separator == " ":
            cells = re.findall(r"[^\s(\[]+(?: *[(\[].*?[)\]])?|[(\[].*?[)\]]", " ".join(cells))
        while len(cells) > layout.width and not cells[-1]:
            cells.pop()
        if len(cells) == used - 1 and not starts_with_time:  # R gives its row names no heading.
            cells = ["", *cells]
        if title is titles[-1] and 1 < len(cells) < used and _is_time(cells[0], bare=False):
            # Pinnacle's writer gives its TTL columns no heading.
            cells += [f"{_UNNAMED} {number}" for number in range(len(cells) + 1, used + 1)]
        lines.append(
            cells + [""] * (layout.width - len(cells)) if used <= len(cells) <= layout.width else []
        )
    heading, below = [[], *lines][-2:] if lines else ([], [])
    units = [""] * layout.width
    if (
        below
        and all(map(_may_be_unit, below[1:]))
        and any(map(_is_unit_or_dash, below[layout.width > 1 :]))
    ):
        units = [cell.strip("()[]-") for cell in below]
        if not heading or _is_time(below[0], bare=False):  # SleepSign gives units and no names.
            heading = [cell if _is_time(cell) else "" for cell in below]
    else:
        heading = below or units.copy()
    for index, cell in enumerate(heading):
        if (found := _UNIT_IN_NAME.fullmatch(cell)) and _is_unit(found[2] or found[4]):
            heading[index], units[index] = found[1] or found[3] or "", found[2] or found[4]
    return heading, units


def _is_unit_or_dash(cell: str) -> bool:
    return cell == "-" or _is_unit(cell.strip("()[]"))


def _may_be_unit(cell: str) -> bool:
    return _is_unit_or_dash(cell) or (
        len(cell) <= 5 and not re.search(r"\d|E[EMCO]G|^[A-Z]$", cell)
    )


def _is_unit(text: str | None) -> bool:
    return (
        bool(text)
        and not is_number(text or "")
        and bool(microvolts_per(text or "") or plain(text or "").lower() in SECONDS_IN)
    )


def _is_time(name: str, *, bare: bool = True) -> bool:
    own = set(words(name))
    if re.search(r"\d", name) or not own <= _TIME_WORDS | _TIME_EXTRAS | SECONDS_IN.keys():
        return False
    return bool(own & _TIME_WORDS) or (bare and bool(own & SECONDS_IN.keys()))


def _name_columns(layout: Layout, titles: list[str], table: list[list[str]], path: Path) -> None:
    columns = list(zip(*table, strict=True))
    used = max(index for index, cells in enumerate(columns) if any(cells)) + 1
    is_timed = bool(titles) and _is_time(split(titles[-1], layout.separator)[0], bare=False)
    is_counted = all(cell.isdecimal() for cell in columns[0]) and _counts(columns[0])
    names, units = _headings(layout, titles, used, starts_with_time=is_timed and not is_counted)
    counter, left_out, unnamed = None, [], []
    for index, cells in enumerate(columns):
        sample = next((cell for cell in cells if cell.lower() not in MISSING), "")
        name, is_leading = names[index], not layout.signals
        if not any(cells) and not name:
            continue
        if layout.time is None and read_clock(sample):
            layout.time, layout.is_clock = index, True
        elif (
            sample and sum(map(is_number, cells)) < sum(c.lower() not in MISSING for c in cells) / 2
        ):
            if read_date(sample):
                layout.date = index
            else:
                left_out.append(name or f"column {index + 1}")
        elif _is_time(name):
            if layout.time is None:
                spelt = [word for word in words(f"{name} {units[index]}") if word in SECONDS_IN]
                layout.time, layout.unit_s = index, SECONDS_IN[spelt[0]] if spelt else None
        elif name.startswith(_UNNAMED):
            unnamed.append(name)
        elif name and set(words(name) or "?") <= _INDEX_WORDS and used > 1 and _counts(cells):
            counter = index if counter is None else counter
        elif is_leading and index < used - 1 and (step := _even_step(cells, layout.numbers)):
            if step == 1 and set(words(name)) <= _INDEX_WORDS:
                counter = index
            elif not name and layout.time is None:
                layout.time = index
            else:
                layout.signals.append(index)
        else:
            layout.signals.append(index)
    if layout.time is None and counter is not None:
        layout.time, layout.unit_s = counter, COUNTS
    if not layout.signals:
        raise InputError(f"{path} holds no column of samples. Give a recording.")
    if left_out:
        notice(f"Left out of {path.name}, as text: {listing(left_out)}.")
    if unnamed:
        notice(f"Left out of {path.name}: {listing(unnamed)}. To read those, give them headings.")
    layout.names = [names[index] or str(n + 1) for n, index in enumerate(layout.signals)]
    layout.units = [units[index] for index in layout.signals]


def _counts(cells: Sequence[str]) -> bool:
    """Tell whether a column mostly goes up by one, although it may wrap or skip."""
    values = [float(cell) for cell in cells if re.fullmatch(r"\d+(\.0*)?", cell)]
    return len(values) == len(cells) > 3 and bool(np.mean(np.diff(values) == 1) > 0.8)


def _even_step(cells: Sequence[str], numbers: Numbers) -> float | None:
    """Return the step of a column that counts up like a clock, perhaps with a few jumps."""
    values = [numbers.read(cell, "A line") for cell in cells if is_number(cell)]
    steps = np.diff(np.array(values, np.float64))
    if len(steps) < 3 or np.mean(steps > 0) < 0.98:
        return None
    step = float(np.median(steps))
    return step if np.mean(np.abs(steps - step) <= 0.55 * step) > 0.95 else None
