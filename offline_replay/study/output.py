"""Writing a study's tables and its report."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path

from offline_replay.figures import images
from offline_replay.results.paragraph import methods_paragraph
from offline_replay.results.report import settings_text
from offline_replay.results.report.page import write_page
from offline_replay.results.statistics import MEASURES
from offline_replay.study.design import Design
from offline_replay.study.entries import Entry
from offline_replay.study.plots import study_figures
from offline_replay.study.sessions import Session
from offline_replay.study.tables import BatchResult
from offline_replay.study.task import Result
from offline_replay.study.wide import wide_sheets
from offline_replay.tables import write_csv, write_workbook
from stream.errors import listing, notice
from stream.extras import has_extra
from stream.output import write_text

_FIRST_TABLES = ("study", "hours", "animals", "groups", "problems")
_LATER_TABLES = ("conditions", "means", "bins", "episodes")
_IF_ANY = ("periods", "effects", "spectra", "triggers", "stimulation")
FIRST_NAMES = (*(f"{name}.csv" for name in _FIRST_TABLES), "study.xlsx", "report.html")
"""What a folder of version 1 holds."""
NAMES = (
    *FIRST_NAMES,
    *(f"{name}.csv" for name in (*_LATER_TABLES, *_IF_ANY)),
    "prism.xlsx",
    "methods.txt",
)
_HEADINGS = {
    "problems": ("file", "problem"),
    "episodes": ("file", "animal", "group", "start_s", "end_s"),
}
_MOST_IN_SHEET = 20_000
"""A longer table is slow to write into the workbook, and stays in its CSV file alone."""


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
    results: Sequence[Result],
    sessions: Sequence[Session],
    design: Design,
    notices: dict[str, list[str]],
) -> None:
    """Write what the installed extras allow."""
    tables = {
        name: study.files if name == "study" else getattr(study, name)
        for name in (*_FIRST_TABLES, *_LATER_TABLES)
    }
    tables |= {name: getattr(study, name) for name in _IF_ANY if getattr(study, name)}
    for name, rows in tables.items():
        write_csv(folder / f"{name}.csv", rows, _HEADINGS.get(name, ()))
    runs = [result.started for result in results if not result.problem]
    findings = [each.found for each in sessions]
    methods = methods_paragraph(
        runs, findings, study.effects, study.stimulation, _design_in_words(sessions, design)
    )
    write_text(folder / "methods.txt", f"{methods}\n")
    if has_extra("openpyxl", "excel", "No workbook is written"):
        long = [n for n in ("episodes", "bins") if len(tables[n]) > _MOST_IN_SHEET]
        for name in long:
            notice(f"The {name} are over {_MOST_IN_SHEET:,}, so they are only in {name}.csv.")
        write_workbook(
            folder / "study.xlsx", {n: rows for n, rows in tables.items() if n not in long}
        )
        if sessions:
            write_workbook(folder / "prism.xlsx", wide_sheets(study))
    if all(
        has_extra(module, "plot", "No report is written") for module in ("matplotlib", "jinja2")
    ):
        settings = {settings_text(run.get("settings", {}) | {"channels": None}) for run in runs}
        write_page(
            folder / "report.html",
            "study.html",
            title=title,
            study=study,
            done=len(runs),
            measures=MEASURES,
            design=design,
            is_reviewed=any(row["verdict"] for row in study.episodes)
            or any(row["count_reviewed"] for row in study.files),
            images=images(study_figures(study, sessions, design), folder / "figures"),
            notices=[{"notice": text, "files": listing(own)} for text, own in notices.items()],
            methods=methods,
            version=version("spikewave"),
            settings=settings.pop() if len(settings) == 1 else "",
        )


def _design_in_words(sessions: Sequence[Session], design: Design) -> Iterator[str]:
    start = (
        "the dose"
        if any(each.dose_s is not None for each in sessions)
        else "each recording's start"
    )
    yield f"Episodes were binned by their start, in {design.bin_s / 60:g} min from {start}."
    if design.lights:
        yield f"The lights were on {design.lights}."
    if design.reference:
        yield f"Percentages are of the same animal's value with {design.reference}."
