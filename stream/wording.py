"""Durations and tables as plain text."""

from collections.abc import Iterator, Sequence


def format_duration(seconds: float) -> str:
    """Put a duration in the units that suit it, such as "2 min 5 s".

    Parameters
    ----------
    seconds
        The duration, in seconds.
    """
    if seconds < 100:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def format_table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Yield rows as lines, with their columns aligned.

    Parameters
    ----------
    rows
        The cells of each, as text.
    """
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
