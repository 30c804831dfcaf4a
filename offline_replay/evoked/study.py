"""A whole stimulation study, unattended: files in, tables and figures out."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from offline_replay.evoked import plots
from offline_replay.evoked.response import Response, analyse_responses
from offline_replay.evoked.settings import EvokedSettings
from offline_replay.evoked.steps import SPECTRUM_HZ
from offline_replay.figures import file_name, save_figure
from offline_replay.folders import is_recording
from offline_replay.labels import labels_beside, read_timed
from offline_replay.labels.times import Timebase
from offline_replay.readers.formats import EDF_SUFFIXES, folder_reader, naturally
from offline_replay.recording import open_recording
from offline_replay.result_folder import result_folder, starts_with
from offline_replay.tables import write_csv, write_workbook
from stream.errors import InputError, RunError, notice, notices_once
from stream.extras import has_extra
from stream.output import WriteError, atomic, make_folder
from stream.text import StrPath

Rows = list[dict[str, Any]]


@dataclass
class Study:
    """The tables of a stimulation study. Each is a list of rows, and each row a dict.

    Attributes
    ----------
    summary
        A row for each stimulus and channel.
    spikes
        A row for each spike after a stimulus.
    bursts
        A row for each burst of spikes after a stimulus.
    spectra
        A row for each spectrum of a response, with its power at 0-40 Hz in percent.
    problems
        A row for each file that could not be analysed, or only in part.
    """

    summary: Rows = field(default_factory=list)
    spikes: Rows = field(default_factory=list)
    bursts: Rows = field(default_factory=list)
    spectra: Rows = field(default_factory=list)
    problems: Rows = field(default_factory=list)


def recordings_in(paths: Sequence[StrPath]) -> list[Path]:
    """Replace each folder with its recordings, in the order stim2, stim10: its EDF files if any."""
    files = []
    for path in map(Path, paths):
        if not path.is_dir() or folder_reader(path):
            files.append(path)
            continue
        inside = [each for each in sorted(path.iterdir(), key=naturally) if is_recording(each)]
        if not inside:
            raise InputError(f"{path} holds no recording. Give the folder that holds them.")
        files += [each for each in inside if each.suffix.lower() in EDF_SUFFIXES] or inside
    return files


def evoked(
    paths: Sequence[StrPath],
    out: StrPath,
    settings: EvokedSettings | None = None,
    *,
    labels: Sequence[StrPath] | None = None,
    progress: Callable[[float], None] = lambda share: None,
    **reading: Any,
) -> Study:
    """Analyse the responses in a series of stimulations, and write tables and figures.

    A channel's name stands for the same animal in every file.

    Parameters
    ----------
    paths
        Recordings, or folders of them, in the order of stimulation. Within a folder, stim2 comes
        before stim10.
    out
        The folder for the results.
    settings
        How to find the stimuli and measure the responses; by default, `EvokedSettings()`.
    labels
        A file of labels for each recording, used as in `analyse_responses`. By default,
        `NAME.labels.csv` is used where there is one.
    progress
        Called after each file with the share of the files that is done, from 0 to 1.
    **reading
        Keyword arguments of `open_recording`.

    Returns
    -------
    Study
        The tables that are written.
    """
    settings, files = settings or EvokedSettings(), recordings_in(paths)
    if labels is not None and len(labels) != len(files):
        raise InputError(
            f"There are {len(files)} files and {len(labels)} --labels. Give one for each."
        )
    names = [*(f"{name}.csv" for name in vars(Study())), "results.xlsx", "overview.png"]
    given: Sequence[StrPath | None] = labels or [labels_beside(file) for file in files]
    is_ours = starts_with(Path(out, "summary.csv"), "file,channel,stimulation,")
    with result_folder(out, "evoked", names, [*files, *given], is_ours=is_ours) as folder:
        study = _analyse(
            list(zip(files, given, strict=True)), folder.new, settings, progress, reading
        )
        folder.publish()
    return study


def _analyse(
    files: Sequence[tuple[Path, StrPath | None]],
    folder: Path,
    settings: EvokedSettings,
    progress: Callable[[float], None],
    reading: dict[str, Any],
) -> Study:
    study, draws = Study(), has_extra("matplotlib", "plot", "No figures are drawn")
    series: dict[str, list[tuple[str, plots.Sketch]]] = {}
    with notices_once():
        for index, (file, given) in enumerate(files):
            aligned = []
            try:
                own = read_timed(given, partial(_timebase, file, reading)) if given else []
                for response in analyse_responses(file, settings, own, **reading):
                    earlier = series.setdefault(response.channel, [])
                    sketch = plots.Sketch.of(response)
                    earlier.append((f"{len(earlier) + 1}: {file.stem}", sketch))
                    aligned.append(
                        (f"{response.channel}, {response.stimulus.start_s:.0f} s", sketch)
                    )
                    _keep(response, len(earlier), study, folder, draws)
            except WriteError:
                raise
            except (InputError, RunError) as error:
                study.problems.append({"file": file.name, "problem": str(error)})
                if len(files) > 1 or study.summary:
                    notice(f"{error} Going on with the rest.")
            if draws:
                _stack(folder, f"aligned-{index + 1}-{file.stem}", f"{file.name}, aligned", aligned)
            progress((index + 1) / len(files))
    if not study.summary:
        only = (
            study.problems[0]["problem"]
            if len(files) == 1
            else "No file could be analysed. See above."
        )
        raise InputError(only)
    _write_tables(study, folder)
    if draws:
        for channel, rows in series.items():
            _stack(folder, f"series-{channel}", f"The series of {channel}", rows)
        save_figure(plots.overview(study.summary, list(settings.bands_hz)), folder / "overview.png")
    return study


def _timebase(file: Path, reading: dict[str, Any]) -> Timebase:
    with open_recording(file, **reading) as recording:
        return Timebase.of(recording)


def _keep(response: Response, number: int, study: Study, folder: Path, draws: bool) -> None:
    key = {"file": response.file, "channel": response.channel, "stimulation": number}
    study.summary.append(key | response.row)
    study.spikes += [key | {"time_s": at_s} for at_s in response.spikes_s]
    study.bursts += [key | vars(burst) for burst in response.bursts]
    for interval, found in response.spectra.items():
        shares = {
            f"{hz:g} Hz": share for hz, share in np.transpose(found).tolist() if hz <= SPECTRUM_HZ
        }
        study.spectra.append(key | {"interval": interval} | shares)
    stem, cut = (
        make_folder(folder / "responses") / file_name(f"{response.channel}-{number}"),
        response.intervals,
    )
    waves: dict[str, Any] = {f"post_{name}": wave for name, wave in response.bands.items()}
    with atomic(f"{stem}.npz") as unfinished:
        np.savez(
            unfinished,
            rate_hz=cut.rate_hz,
            post_start_s=cut.post_start_s,
            pre=cut.pre,
            post=cut.post,
            **waves,
        )
    if draws:
        save_figure(plots.detail(response), f"{stem}.png")


def _stack(folder: Path, name: str, title: str, rows: list[tuple[str, plots.Sketch]]) -> None:
    for page, first in zip(itertools.count(1), range(0, len(rows), plots.ROWS_PER_FIGURE)):
        figure = plots.stacked(title, rows[first : first + plots.ROWS_PER_FIGURE])
        save_figure(figure, folder / f"{file_name(name)}{f'-page{page}' * (page > 1)}.png")


def _write_tables(study: Study, folder: Path) -> None:
    for name, table in vars(study).items():
        write_csv(folder / f"{name}.csv", table)
    if has_extra("openpyxl", "excel", "No workbook is written"):
        write_workbook(folder / "results.xlsx", vars(study))
