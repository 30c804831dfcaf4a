"""Writing a study's tables and its report."""

from collections import defaultdict
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from offline_replay.results.report import charts, settings_text
from offline_replay.results.report.page import write_page
from offline_replay.study.entries import Entry
from offline_replay.study.tables import COMPARED, BatchResult
from offline_replay.study.task import Result
from offline_replay.tables import write_csv, write_workbook
from online.config import Settings
from stream.errors import listing
from stream.extras import has_extra

_TABLES = {
    "study": "files",
    "hours": "hours",
    "animals": "animals",
    "groups": "groups",
    "problems": "problems",
}
NAMES = (*(f"{name}.csv" for name in _TABLES), "study.xlsx", "report.html")


def notices_of(entries: Sequence[Entry], results: Sequence[Result]) -> dict[str, list[str]]:
    """Return each notice once, with the files that it is about."""
    files = defaultdict(list)
    for entry, result in zip(entries, results, strict=True):
        for text in result.notices:
            files[text].append(entry.file)
    return files


def write_study(
    folder: Path,
    study: BatchResult,
    title: str,
    done: int,
    notices: dict[str, list[str]],
    settings: Settings,
) -> None:
    """Write what the installed extras allow."""
    tables = {name: getattr(study, own) for name, own in _TABLES.items()}
    for name, rows in tables.items():
        write_csv(folder / f"{name}.csv", rows, ("file", "problem") if name == "problems" else ())
    if has_extra("openpyxl", "excel", "No workbook is written"):
        write_workbook(folder / "study.xlsx", tables)
    if all(
        has_extra(module, "plot", "No report is written") for module in ("matplotlib", "jinja2")
    ):
        write_page(
            folder / "report.html",
            "study.html",
            title=title,
            study=study,
            done=done,
            chart=study.animals and charts.groups(study.animals, COMPARED),
            notices=[{"notice": text, "files": listing(own)} for text, own in notices.items()],
            version=version("spikewave"),
            settings=settings_text(settings.to_dict()),
        )
