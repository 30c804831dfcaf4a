"""Numbers with either decimal mark, and with or without thousands marked."""

import math
import re
import unicodedata
from collections.abc import Iterable

from stream.errors import InputError, notice

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


def tidy(text: str) -> str:
    """Remove what a cell holds unseen: spaces, and a spreadsheet's ways of marking text.

    An accent is spelt one way, whichever system typed it.
    """
    text = (
        text.strip()
        if text.isascii()
        else unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()
    )
    if found := re.fullmatch(r"""="(.*)"|'(\s*[-+=@\d].*)""", text, re.DOTALL):
        return found[1] or found[2] or ""
    return text


def plain(text: str) -> str:
    """Spell digits, signs and spaces the ASCII way."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)


def is_number(text: str) -> bool:
    """Tell whether a cell is a number under some convention."""
    return bool(_PLAIN.fullmatch(plain(text)) or _GROUPED.fullmatch(plain(text)))


class Numbers:
    """Reads the numbers of one table. 1,234 and 1.234 are read in the light of the others."""

    def __init__(self, cells: Iterable[str], separator: str) -> None:
        self._separator = separator
        self.decimals: set[str] = set()
        """The marks that are surely decimal marks somewhere."""
        self.thousands: set[str] = set()
        self._some_whole = self._told = False
        for text in map(plain, cells):
            if _EITHER.fullmatch(text):
                continue
            if found := _GROUPED.fullmatch(text):
                self.thousands.add(found[1])
                self.decimals |= {".", ","} & set(text) - {found[1]}
            elif _PLAIN.fullmatch(text):
                self.decimals |= {".", ","} & set(text)
                self._some_whole |= text.lstrip("+-").isdigit()

    def read(self, cell: str, place: str) -> float | None:
        """Return a cell's number, or None if it holds none."""
        text = plain(cell)
        if found := _EITHER.fullmatch(text):
            text = text if self._is_decimal(found[1], cell, place) else text.replace(found[1], "")
        elif found := _GROUPED.fullmatch(text):
            text = text.replace(found[1], "")
        elif not _PLAIN.fullmatch(text):
            return None
        value = float(text.replace(",", "."))
        return value if math.isfinite(value) else None

    def _is_decimal(self, mark: str, cell: str, place: str) -> bool:
        if (mark in self.decimals) != (mark in self.thousands):
            return mark in self.decimals
        if not self.decimals and (mark == ".") != (self._separator == ";"):
            return True
        if self.decimals or (mark == "," and (self._some_whole or self._separator == ",")):
            raise InputError(
                f"{place} has {cell!r}, where {mark!r} could mark decimals or thousands. "
                "Write the numbers without thousands marks, and with one decimal mark throughout."
            )
        if not self._told:
            self._told = True
            notice(f"{place} has {cell!r}. Such marks are read as decimal marks.")
        return True
