"""A whole study, unattended: recordings in, tables and a report out."""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from offline_replay.result_folder import result_folder
from offline_replay.run_config import RunConfig
from offline_replay.scoring.runs import target_names
from offline_replay.study import pools
from offline_replay.study.design import Design, Lights
from offline_replay.study.entries import Entry, find_entries
from offline_replay.study.output import FIRST_NAMES, NAMES, notices_of, write_study
from offline_replay.study.sessions import sessions_of
from offline_replay.study.store import Slot, stems
from offline_replay.study.tables import BatchResult, tabulate
from offline_replay.study.task import Result, Task
from online.config import Settings
from online.rig import load_kernels
from stream.errors import InputError, collected_notices, notice, unknown
from stream.output import make_folder, write_text
from stream.text import StrPath, matching

_PER_FILE = "files"
_MOST_NOTICES = 10


def batch(
    source: StrPath,
    out: StrPath,
    settings: Settings | RunConfig | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    calibration: StrPath | None = None,
    baseline: StrPath | None = None,
    offline: bool = False,
    targets: Collection[str] | None = None,
    lights: str | None = None,
    bin_minutes: float = 60.0,
    reference: str | None = None,
    review: bool = True,
    progress: Callable[[int, int], None] = lambda done, total: None,
    **reading: Any,
) -> BatchResult:
    """Replay all the recordings of a study, and write tables and a report.

    A recording is not analysed again if `out` holds its results from the same inputs.

    Parameters
    ----------
    source
        A folder of recordings, or a manifest: a CSV or Excel table that lists them.
    out
        The folder for the results.
    settings
        The detection settings; by default, `Settings()`. A recorded run gives its own log, and is
        detected again only if settings are given. A `RunConfig` also holds the calibration, the
        baseline, `offline` and the reading.
    jobs
        The number of processes on this computer; by default, one for each core. With more than
        one, call `batch` under `if __name__ == "__main__":`.
    scheduler
        The address of a Dask cluster to use in place of `jobs`. By default there is none.
    calibration
        A calibration file. By default there is none.
    baseline
        A recording of normal signal, to use in place of a calibration. By default there is none.
    offline
        Use the offline forms of the published methods, as `ExactEngine` does. It is off by default.
    targets
        As for `score`, for the recordings that have labels.
    lights
        When the lights are on, such as "07:00-19:00". By default, light and dark are pooled.
    bin_minutes
        The width of a bin; 60 by default.
    reference
        The condition that the others are given as percentages of. By default there are no
        percentages, and the conditions are compared with the manifest's first.
    review
        Correct each recording by the review beside it. It is on by default.
    progress
        Called with the number of recordings done, and their total.
    **reading
        Keyword arguments of `open_recording`.

    Returns
    -------
    BatchResult
        The tables that are written.

    Examples
    --------
    >>> study = batch("manifest.csv", "results", jobs=1)
    >>> failed = [row["file"] for row in study.problems]
    """
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError("Give either --jobs, from 1, or a --scheduler.")
    folder = Path(out).resolve()
    entries = find_entries(
        Path(source),
        {folder / name for name in (*NAMES, _PER_FILE, "figures")} if _is_ours(folder) else (),
    )
    design = _design(entries, bin_minutes, lights, reference)
    if not isinstance(config := settings, RunConfig):
        changes: dict[str, Any] | None = None if config else {}
        config = RunConfig(
            config or Settings(), reading, calibration, baseline, offline, changes=changes
        )
    calibration, baseline = (
        p and Path(p).resolve() for p in (config.calibration_file, config.baseline_file)
    )
    config = replace(config, calibration_file=calibration, baseline_file=baseline)
    wanted = None if targets is None else tuple(sorted(target_names(targets)))
    tasks = [Task.of(entry, config, targets=wanted, review=review) for entry in entries]
    inputs = [source, *(path for entry in entries for path in (entry.path, entry.labels))]
    earlier = FIRST_NAMES if _is_ours(folder) else ()
    with result_folder(folder, "batch", NAMES, inputs, is_ours=earlier) as tables:
        is_rerun = (folder / NAMES[0]).exists()
        _claim(folder)
        slots = [
            Slot(folder / _PER_FILE / s, t) for s, t in zip(stems(entries), tasks, strict=True)
        ]
        results = {i: kept for i, slot in enumerate(slots) if (kept := slot.load(tables.new))}
        reused, left = len(results), [index for index in range(len(tasks)) if index not in results]
        for index in (index for index, kept in results.items() if kept.problem):
            notice(f"{entries[index].file} is left out. {results[index].problem}")
        progress(reused, len(tasks))
        with closing(_run([tasks[index] for index in left], jobs, scheduler)) as finished:
            for place, (result, events) in finished:
                results[index := left[place]] = result
                if result.problem:
                    notice(f"{entries[index].file} is left out. {result.problem}")
                else:
                    slots[index].save(result, events, tables.new)
                progress(len(results), len(tasks))
        ordered = [results[index] for index in sorted(results)]
        study = _conclude(tables.new, Path(source), entries, ordered, design)
        has_failed = all(result.problem for result in ordered)
        if not (has_failed and is_rerun):
            tables.publish()
            for slot in (slot for slot, own in zip(slots, ordered, strict=True) if own.problem):
                slot.retire()
    if has_failed:
        raise InputError("No recording could be analysed. See the notices above.")
    study.reused = reused
    return study


def _design(
    entries: Sequence[Entry], bin_minutes: float, lights: str | None, reference: str | None
) -> Design:
    if not 0 < bin_minutes < math.inf:
        raise InputError(f"A bin of {bin_minutes!r} minutes cannot be. Give a positive number.")
    conditions = list(filter(None, dict.fromkeys(entry.condition for entry in entries)))
    if reference is not None and not conditions:
        raise InputError("--reference needs a manifest with a column named condition. Add one.")
    if reference is not None and not (meant := matching(reference, conditions)):
        raise unknown("reference condition", reference, conditions)
    return Design(
        60.0 * bin_minutes, None if lights is None else Lights.read(lights), reference and meant
    )


def _is_ours(folder: Path) -> bool:
    return (folder / _PER_FILE / ".spikewave").exists()


def _claim(folder: Path) -> None:
    """Each recording's results replace only those of an earlier batch."""
    if _is_ours(folder):
        return
    if (folder / _PER_FILE).exists():
        raise InputError(f"{folder} already holds {_PER_FILE}. Choose another --out.")
    marker = make_folder(folder / _PER_FILE) / ".spikewave"
    write_text(marker, "spikewave batch keeps each recording's results here.\n")


def _run(tasks: Sequence[Task], jobs: int | None, scheduler: str | None) -> pools.Finished:
    if scheduler and tasks:
        return pools.run_on_cluster(tasks, scheduler)
    jobs = min(jobs or pools.usable_cores(), len(tasks))
    if jobs <= 1:
        return pools.run_here(tasks)
    load_kernels(tasks[0].config.settings, triggers=False)  # Once, and not in every process.
    return pools.run_locally(tasks, jobs)


def _conclude(
    folder: Path,
    source: Path,
    entries: Sequence[Entry],
    results: Sequence[Result],
    design: Design,
) -> BatchResult:
    notices = notices_of(entries, results)
    for text, files in list(notices.items())[:_MOST_NOTICES]:
        notice(f"{files[0]}{f' and {len(files) - 1} more' * (len(files) > 1)}: {text}")
    if len(notices) > _MOST_NOTICES:
        notice(f"{len(notices) - _MOST_NOTICES} more notices are in the report.")
    with collected_notices() as told:
        sessions = sessions_of(entries, results, design)
        study = tabulate(entries, results, sessions, design)
    for text in told:
        notice(text)
    notices |= {text: [] for text in told}
    write_study(folder, study, source.resolve().name, results, sessions, design, notices)
    return study
