"""Filling a page's template. Everything that goes in is escaped."""

from pathlib import Path
from typing import Any

from stream.errors import InputError
from stream.extras import require
from stream.output import check_output, write_text
from stream.text import StrPath
from stream.wording import format_duration

_SUFFIXES = (".html", ".htm")


def check_report(path: StrPath) -> None:
    """Raise an error if a report could not be made or written. Call this before long work.

    Parameters
    ----------
    path
        The HTML file for the report.
    """
    for module in ("jinja2", "matplotlib"):
        require(module, "plot", "A report")
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"Cannot write a report to {path}. End its name with .html.")
    check_output(path, _SUFFIXES, sign=" - spikewave</title>")


def write_page(path: StrPath, template: str, **values: Any) -> None:
    """Write one self-contained HTML file."""
    write_text(path, render(template, **values))


def render(template: str, **values: Any) -> str:
    """Return a filled template."""
    jinja2 = require("jinja2", "plot", "A report")
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("pages")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"span": format_duration, "fixed": _fixed}
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return str(pages.get_template(template).render(values))


def _fixed(value: float | None, digits: int = 1) -> str:
    return "-" if value is None else f"{value:,.{digits}f}"
