"""A small simulated study, on which every command in the manual runs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from offline_replay.readers.array import HeldArray
from offline_replay.recording import Recording
from offline_replay.results.export.edf import write_edf
from offline_replay.simulator.simulation import Simulation
from offline_replay.spans import Label
from offline_replay.tables import write_csv
from stream.errors import InputError
from stream.output import make_folder, write_text
from stream.text import StrPath

_MARK = Label(0.0, 0.0, "SIMULATED by spikewave: not from an animal")
_MONDAY = datetime(2025, 3, 3, 9, 55)
_BRIEF_S = 0.6
"""A burst that raises an onset, and is too short to count."""
_LOOKALIKES = ("theta", "sleep", "chewing", "movement")
_STUDY_RATS, _STUDY_S, _DOSE_S = 5, 1200.0, 300.0
_LEFT_BY_DRUG = 0.3
_RACK = ("rat11", "rat12", "rat13", "rat14")

_TEXTS = {
    "README.txt": """\
Everything in this folder is SIMULATED. No animal was recorded, and the drug does not exist.
Use it to learn spikewave. It says nothing about how well spikewave works on real EEG.

rat7.edf, rat8.edf   Five minutes of two rats
*.labels.csv         Where the simulator put their discharges
study/               Five rats, each after saline and after a drug
manifest.csv         Which file of the study is which
closed-loop.toml     Settings for a closed loop with shams
rack.edf, rack.toml  Four rats on one amplifier, and their settings
alert.py             Stands in for a program that sends you alerts
kindling/            A stimulus train with an afterdischarge
positions.csv        Where the electrodes of rat7 and rat8 lie

To begin:  spikewave replay rat7.edf --out rat7-results
""",
    "closed-loop.toml": """\
# For the simulated example. Choose your own values for a real experiment.
version = 2
subject = "rat7"

[trigger]
on = "onset"          # fire at the earliest call; "confirmed" waits a second
sham_fraction = 0.5   # half of the triggers send nothing
blank_s = 0.5         # ignore the signal during a stimulus and its artefact
refractory_s = 2      # the least time between two stimuli
max_per_minute = 10
seed = 1              # delete this line, and each live run draws its own shams
""",
    "rack.toml": "# For the simulated example.\nversion = 2\n"
    + "".join(
        f'\n[[animals]]\nname = "{name}"\nchannels = [{number}]\n'
        for number, name in enumerate(_RACK, start=1)
    ),
    "alert.py": '''\
"""For the simulated example: write each alert to alerts.txt. Yours could send an email."""

import json
import sys

with open("alerts.txt", "a", encoding="utf-8") as file:
    print(json.load(sys.stdin)["message"], file=file)
''',
    "positions.csv": "channel,x,y\nFrL,-2,2\nFrR,2,2\n",
}


@dataclass(frozen=True)
class _File:
    name: str
    seconds: float
    scenes: Sequence[Label]
    channels: Sequence[str] = ("EEG",)
    rate_hz: float = 250.0
    start: datetime = _MONDAY


def write_example(
    folder: StrPath, progress: Callable[[float], None] = lambda share: None
) -> list[Path]:
    """Write a small simulated study: recordings, labels, a manifest and settings.

    The same version of spikewave always writes the same files.

    Parameters
    ----------
    folder
        A new or empty folder. It gets about 10 MB, and a README.txt that says what is what.
    progress
        Called with the share that has been written.

    Returns
    -------
    list of Path
        The files.
    """
    if any((root := make_folder(folder)).iterdir()):
        raise InputError(f"{folder} is not empty, and nothing is overwritten. Name a new folder.")
    for name, text in _TEXTS.items():
        write_text(root / name, text)
    rats, study = [_labelled_rat(7), _labelled_rat(8)], list(_study())
    for rat in rats:
        write_csv(root / rat.name.replace(".edf", ".labels.csv"), _labels(rat))
    write_csv(root / "manifest.csv", [row for _, row in study])
    files = [*rats, *(file for file, _ in study), _rack(), _kindling()]
    for seed, file in enumerate(files):
        _write_recording(root / file.name, file, seed)
        progress((seed + 1) / len(files))
    return sorted(path for path in root.rglob("*") if path.is_file())


def _write_recording(path: Path, file: _File, seed: int) -> None:
    width = len(file.channels)
    animal = Simulation(
        file.seconds, rate_hz=file.rate_hz, n_channels=width, seed=seed, scenes=file.scenes
    )
    samples = HeldArray(animal.read(0, file.seconds), file.rate_hz, file.channels)
    make_folder(path.parent)
    write_edf(path, [_MARK], file.start, Recording(samples, unit="uV"), "auto")


def _scenes(start_s: float, end_s: float, seed: Sequence[int], share: float) -> Iterator[Label]:
    """Yield a scene every 15 s or so. Some share are discharges, and the others only look alike."""
    rng = np.random.default_rng(seed)
    for at_s in np.arange(start_s, end_s - 14, 15) + rng.uniform(0, 4):
        name = "swd" if rng.random() < share else str(rng.choice(_LOOKALIKES))
        begins_s = round(float(at_s) + rng.uniform(0, 2), 1)
        yield Label(begins_s, round(begins_s + rng.uniform(2.5, 8), 1), name)


def _labelled_rat(number: int) -> _File:
    """Its first minute is the same for every rat, so that a short example has discharges."""
    first = [Label(10, 14), Label(17, 22, "theta"), Label(25, 31), Label(45, 50)]
    scenes = [*first, Label(55, 55 + _BRIEF_S), *_scenes(60, 300, [number], 0.5)]
    return _File(f"rat{number}.edf", 300, scenes, ("FrL", "FrR"), 1000)


def _labels(rat: _File) -> list[dict[str, object]]:
    lasting = (s for s in rat.scenes if s.label == "swd" and s.end_s - s.start_s >= 1)
    return [
        {"start_s": s.start_s, "end_s": s.end_s, "label": "swd", "note": "simulated"}
        for s in lasting
    ]


def _study() -> Iterator[tuple[_File, dict[str, str]]]:
    """Yield each recording, with its row of the manifest."""
    for rat in range(1, _STUDY_RATS + 1):
        share = 0.35 + 0.07 * rat
        for day, (condition, left) in enumerate({"saline": 1.0, "drug": _LEFT_BY_DRUG}.items()):
            before = _scenes(5, _DOSE_S, [rat, day, 0], share)
            after = _scenes(_DOSE_S, _STUDY_S, [rat, day, 1], left * share)
            name, start = f"study/rat{rat}-{condition}.edf", _MONDAY + timedelta(days=2 * day)
            dose_time = f"{start + timedelta(seconds=_DOSE_S):%H:%M}"
            row = {"animal": f"rat{rat}", "group": "simulated", "condition": condition}
            file = _File(name, _STUDY_S, [*before, *after], start=start)
            yield file, {"file": name, **row, "dose_time": dose_time}


def _rack() -> _File:
    channels = [f"EEG{number + 1}" for number in range(len(_RACK))]
    scenes = [
        replace(scene, channel=channel)
        for number, channel in enumerate(channels)
        for scene in _scenes(5 + 2 * number, 300, [number, 11], 0.6)
    ]
    return _File("rack.edf", 300, scenes, channels)


def _kindling() -> _File:
    scenes = [Label(15, 25, "stimulus"), Label(25.5, 40, "seizure")]
    return _File("kindling/stim1.edf", 60, scenes, rate_hz=200)
