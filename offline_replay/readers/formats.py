"""Telling a file's format: by its first bytes where it has any, since labs name files freely."""

import re
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from offline_replay.logs import is_run
from offline_replay.readers.disk import visible
from offline_replay.stored import Hints
from stream.errors import InputError
from stream.text import is_binary, unreadable

_HERE = "offline_replay.readers"
EDF = f"{_HERE}.edf:EdfFile"
RUN = f"{_HERE}.run:RunFolder"
_OPEN_EPHYS = f"{_HERE}.open_ephys_binary:OpenEphysBinary"
_LEGACY = f"{_HERE}.open_ephys_legacy:OpenEphysLegacy"
_NEO = f"{_HERE}.through_neo:NeoFile#"
"""Followed by the format's name in that module's table."""
_INTAN, _NEURALYNX, _SPIKE_GLX = (_NEO + name for name in ("Intan", "Neuralynx", "SpikeGLX"))
_SPIKE2 = f"{_HERE}.spike2:Spike2File"
_BRAINVISION = f"{_HERE}.brainvision:BrainVisionFile"
_TDT = f"{_HERE}.tdt:TdtBlock"
_NDF = f"{_HERE}.ndf:NdfArchives"
_MATLAB = f"{_HERE}.matlab:MatlabFile"
_RAW = f"{_HERE}.bare:RawFile"

_BY_START = {
    rb"0[ \0]{7}(?![^\n]*\n[-+.\d ]*\n)|\xffBIOSEMI": EDF,
    rb"ABF[ 2]": f"{_NEO}ABF",
    rb"#+ Neuralynx Data File": _NEURALYNX,
    rb"(\xef\xbb\xbf)?Brain ?Vision [^\n]*Header File": _BRAINVISION,
    rb"PLEX[\0-\xff]\0\0\0": f"{_NEO}Plexon",
    rb" ndf\0": _NDF,
    rb"PVFS": f"{_HERE}.pvfs:PvfsFile",
    rb"\x02\x27\x91\xc6|\xac\x27\x91\xd6": _INTAN,
    rb"..\(C\) CED": _SPIKE2,
    rb"XDF:": f"{_HERE}.xdf:XdfFile",
    rb"MATLAB \d": _MATLAB,
    rb"\x89HDF": f"{_HERE}.nwb:Hdf5File",
    rb"\x93NUMPY": f"{_HERE}.bare:NumpyFile",
    rb"PK\x03\x04.{26}[^\0]*\.npy": f"{_HERE}.bare:NumpyArchive",
    rb"header\.format = 'Open Ephys": _LEGACY,
}
_BLACKROCK = tuple(f".ns{number}" for number in range(1, 7))
_BY_SUFFIX = {
    ".oebin": _OPEN_EPHYS,
    ".smr": _SPIKE2,
    ".mat": _MATLAB,
    ".acq": f"{_HERE}.biopac:BiopacFile",
    **dict.fromkeys((".tsq", ".tev", ".tbk", ".sev"), _TDT),
    **dict.fromkeys(_BLACKROCK, f"{_NEO}Blackrock"),
}
_BY_CONTENTS = {
    "structure.oebin": _OPEN_EPHYS,
    "*.continuous": _LEGACY,
    "info.rh[ds]": _INTAN,
    "*.tsq": _TDT,
    "recording*/structure.oebin": _OPEN_EPHYS,
    "experiment*/recording*/structure.oebin": _OPEN_EPHYS,
    "Record*/experiment*/recording*/structure.oebin": _OPEN_EPHYS,
    "Record*/*.continuous": _LEGACY,
    "*.sev": _TDT,
    "*.ncs": _NEURALYNX,
    "*_g*_t*.meta": _SPIKE_GLX,
    "*.ndf": _NDF,
}
_BY_HEADER_BESIDE = {".vhdr": _BRAINVISION, ".meta": _SPIKE_GLX, ".set": f"{_NEO}Axona"}
"""For bare samples that a file of the same name describes."""
_NOT_READ = {
    ".smrx": "a 64-bit Spike2 file. In Spike2, export it as .smr, MATLAB or EDF",
    ".adicht": "LabChart's own format. In LabChart, export it as text, MATLAB or EDF",
    ".pl2": "Plexon's closed format. In PlexUtil, convert it to .plx",
    ".s2rx": "Spike2's list of windows, without samples. Give the recording beside it",
    **dict.fromkeys(
        (".pnmwav", ".pnmexp", ".pnmidx"),
        "DSI's own format. In NeuroScore or Ponemah, export the signals as EDF",
    ),
    ".kcd": "SleepSign's own format. In SleepSign, export it as text or EDF",
    ".xlsx": "a workbook. Save the samples as CSV",
}
_AS_EDF = "Otherwise, export it as EDF from the program that made it."
_ONE_OF_MANY = (".oebin", ".continuous", ".tsq", ".tev", ".tbk", ".sev")
RAW_SUFFIXES = (".dat", ".bin", ".raw", ".eeg", ".lfp")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".asc")
EDF_SUFFIXES = (".edf", ".bdf")
SUFFIXES = (
    *EDF_SUFFIXES,
    *(".abf", ".rhd", ".rhs", ".smr", ".xdf", ".nwb", ".h5", ".mat", ".npy", ".npz"),
    *(".smrx", ".adicht", ".ndf", ".pvfs", ".acq", ".plx", ".vhdr", *_BLACKROCK),
    *RAW_SUFFIXES,
    *TEXT_SUFFIXES,
)
"""The files of a folder that are taken for recordings."""


@cache
def added_readers() -> dict[str, str]:
    """Return the readers that other packages offer, by suffix."""
    return {f".{each.name}": each.value for each in entry_points(group="spikewave.readers")}


def folder_reader(folder: Path) -> str | None:
    """Return the reader for a folder that is one recording."""
    if is_run(folder):
        return RUN
    found = next((own for sign, own in _BY_CONTENTS.items() if any(visible(folder, sign))), None)
    # Archives that lie among other recordings are each one of those.
    others = set(SUFFIXES) - {".ndf", *TEXT_SUFFIXES}
    is_mixed = found == _NDF and any(each.suffix.lower() in others for each in visible(folder, "*"))
    return None if is_mixed else found


def is_side_file(path: Path) -> bool:
    """Tell whether a file holds the samples of a header that stands for the recording."""
    return path.suffix.lower() in RAW_SUFFIXES and path.with_suffix(".vhdr").exists()


def files_of(path: Path) -> list[Path]:
    """Return all the files of a recording."""
    folder = path.parent if path.suffix.lower() in _ONE_OF_MANY else path
    if folder.is_dir():
        return sorted(each for each in folder.rglob("*") if each.is_file())
    samples = [path.with_suffix(suffix) for suffix in (*RAW_SUFFIXES, ".vmrk")]
    return [path, *(each for each in samples if path.suffix == ".vhdr" and each.exists())]


def marked_reader(path: Path) -> str | None:
    """Return the reader for a file or folder that shows its format, as module:class."""
    if path.is_dir():
        return folder_reader(path)
    start, suffix = _start(path), path.suffix.lower()
    marked = (own for pattern, own in _BY_START.items() if re.match(pattern, start, re.DOTALL))
    reader = next(marked, None) or _BY_SUFFIX.get(suffix) or added_readers().get(suffix)
    return reader or _described_beside(path)


def _described_beside(path: Path) -> str | None:
    suffix = path.suffix.lower()
    for header, reader in _BY_HEADER_BESIDE.items():
        samples = (".eeg", ".dat", ".vmrk") if header == ".vhdr" else (".bin",)
        has_samples = any(path.with_suffix(each).exists() for each in samples)
        if suffix in (header, *samples) and has_samples and path.with_suffix(header).exists():
            return reader
    return None


def _start(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(512)
    except OSError as error:
        raise unreadable(path, error) from None


def reader_of(path: Path, hints: Hints) -> str:
    """Return the reader for any file or folder, or say why there is none."""
    if path.is_file() and not _start(path):
        raise InputError(f"{path} is empty. Check that it was copied whole.")
    reader, is_described = marked_reader(path), hints.dtype or hints.n_channels
    if reader and not (is_described and path.is_file() and reader == _described_beside(path)):
        return reader
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file inside it, or use `spikewave batch`.")
    start, suffix = _start(path), path.suffix.lower()
    if is_described:
        return _RAW
    if path.name == "continuous.dat" and any(visible(path.resolve().parent, "../../*.oebin")):
        return _OPEN_EPHYS
    if path.name.startswith("._"):
        raise InputError(f"{path} is a Mac's note on {path.name[2:]}. Give that file.")
    if suffix == ".set" or (suffix in (".eeg", ".egf") and start.startswith(b"trial_date")):
        raise InputError(f"Of an Axona trial, only the raw .bin file is read. {_AS_EDF}")
    if suffix in _NOT_READ:
        raise InputError(f"{path} is {_NOT_READ[suffix]}.")
    if suffix in EDF_SUFFIXES:
        raise InputError(f"{path} is not an EDF, EDF+ or BDF file. Check that it was copied whole.")
    if not is_binary(start):
        return f"{_HERE}.text.file:TextFile"
    raise InputError(
        f"{path} is a binary file of an unknown kind. For bare samples, give --dtype, "
        f"--n-channels and --rate. {_AS_EDF}"
    )


def naturally(path: Path) -> list[Any]:
    """A key that sorts stim2 before stim10."""
    parts = re.split(r"(\d+)", path.as_posix().casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
