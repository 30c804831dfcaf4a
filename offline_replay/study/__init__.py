"""A whole study, unattended: recordings in, tables and a report out."""

from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from offline_replay.result_folder import result_folder
from offline_replay.run_config import RunConfig
from offline_replay.scoring.runs import target_names
from offline_replay.study import pools
from offline_replay.study.entries import Entry, find_entries
from offline_replay.study.output import NAMES, notices_of, write_study
from offline_replay.study.store import Slot, stems
from offline_replay.study.tables import BatchResult, tabulate
from offline_replay.study.task import Result, Task
from online.config import Settings
from online.pipeline import load_kernels
from stream.errors import InputError, notice
from stream.output import make_folder, write_text
from stream.text import StrPath

_PER_FILE = "files"
_MOST_NOTICES = 10


def batch(
    source: StrPath,
    out: StrPath,
    settings: Settings | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    calibration: StrPath | None = None,
    baseline: StrPath | None = None,
    offline: bool = False,
    targets: Collection[str] | None = None,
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
        The detection settings; by default, `Settings()`.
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
        Use the exact forms of the published methods, as `ExactEngine` does. It is off by default.
    targets
        As for `score`, for the recordings that have labels.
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
        Path(source), {folder / name for name in (*NAMES, _PER_FILE)} if _is_ours(folder) else ()
    )
    calibration, baseline = (path and Path(path).resolve() for path in (calibration, baseline))
    config = RunConfig(settings or Settings(), reading, calibration, baseline, offline)
    wanted = None if targets is None else tuple(sorted(target_names(targets)))
    tasks = [Task.of(entry, config, wanted) for entry in entries]
    inputs = [source, *(path for entry in entries for path in (entry.path, entry.labels))]
    with result_folder(folder, "batch", NAMES, inputs, is_ours=_is_ours(folder)) as tables:
        is_rerun = (folder / NAMES[0]).exists()
        _claim(folder)
        slots = [
            Slot(folder / _PER_FILE / s, t) for s, t in zip(stems(entries), tasks, strict=True)
        ]
        results = {index: kept for index, slot in enumerate(slots) if (kept := slot.load())}
        reused, left = len(results), [index for index in range(len(tasks)) if index not in results]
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
        study = _conclude(tables.new, Path(source), entries, ordered, config)
        has_failed = all(result.problem for result in ordered)
        if not (has_failed and is_rerun):
            tables.publish()
            for slot in (slot for slot, own in zip(slots, ordered, strict=True) if own.problem):
                slot.retire()
    if has_failed:
        raise InputError("No recording could be analysed. See the notices above.")
    study.reused = reused
    return study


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
    load_kernels(tasks[0].config.settings)  # Once, and not in every process at the same time.
    return pools.run_locally(tasks, jobs)


def _conclude(
    folder: Path,
    source: Path,
    entries: Sequence[Entry],
    results: Sequence[Result],
    config: RunConfig,
) -> BatchResult:
    study, notices = tabulate(entries, results), notices_of(entries, results)
    for text, files in list(notices.items())[:_MOST_NOTICES]:
        notice(f"{files[0]}{f' and {len(files) - 1} more' * (len(files) > 1)}: {text}")
    if len(notices) > _MOST_NOTICES:
        notice(f"{len(notices) - _MOST_NOTICES} more notices are in the report.")
    done = len(entries) - len(study.problems)
    write_study(folder, study, source.resolve().name, done, notices, config.settings)
    return study
