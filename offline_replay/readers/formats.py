"""Telling a file's format: by its first bytes where it has any, since labs name files freely."""

import re
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from offline_replay.logs import is_run
from offline_replay.stored import Hints
from stream.errors import InputError
from stream.text import encoding_of, unreadable

_HERE = "offline_replay.readers"
EDF = f"{_HERE}.edf:EdfFile"
RUN = f"{_HERE}.run:RunFolder"
_OPEN_EPHYS = f"{_HERE}.open_ephys_binary:OpenEphysBinary"
_LEGACY = f"{_HERE}.open_ephys_legacy:OpenEphysLegacy"
_INTAN = f"{_HERE}.through_neo:IntanFile"
_SPIKE2 = f"{_HERE}.through_neo:Spike2File"
_TDT = f"{_HERE}.through_neo:TdtBlock"
_MATLAB = f"{_HERE}.matlab:MatlabFile"
_RAW = f"{_HERE}.bare:RawFile"

_BY_START = {
    rb"0[ \0]{7}(?![^\n]*\n[-+.\d ]*\n)|\xffBIOSEMI": EDF,
    rb"ABF[ 2]": f"{_HERE}.through_neo:AxonFile",
    rb"\x02\x27\x91\xc6|\xac\x27\x91\xd6": _INTAN,
    rb"..\(C\) CED": _SPIKE2,
    rb"XDF:": f"{_HERE}.xdf:XdfFile",
    rb"MATLAB \d": _MATLAB,
    rb"\x89HDF": f"{_HERE}.nwb:Hdf5File",
    rb"\x93NUMPY": f"{_HERE}.bare:NumpyFile",
    rb"PK\x03\x04.{26}[^\0]*\.npy": f"{_HERE}.bare:NumpyArchive",
    rb"header\.format = 'Open Ephys": _LEGACY,
}
_BY_SUFFIX = {".oebin": _OPEN_EPHYS, ".smr": _SPIKE2, ".mat": _MATLAB} | dict.fromkeys(
    (".tsq", ".tev", ".tbk", ".sev"), _TDT
)
_BY_CONTENTS = {
    "structure.oebin": _OPEN_EPHYS,
    "*.continuous": _LEGACY,
    "info.rh[ds]": _INTAN,
    "*.[tT][sS][qQ]": _TDT,
    "recording*/structure.oebin": _OPEN_EPHYS,
    "experiment*/recording*/structure.oebin": _OPEN_EPHYS,
    "Record*/experiment*/recording*/structure.oebin": _OPEN_EPHYS,
    "Record*/*.continuous": _LEGACY,
}
_NOT_READ = {
    ".smrx": "a 64-bit Spike2 file. In Spike2, export it as .smr, MATLAB or EDF",
    ".adicht": "LabChart's own format. In LabChart, export it as text, MATLAB or EDF",
    ".kcd": "SleepSign's own format. In SleepSign, export it as text or EDF",
    ".xlsx": "a workbook. Save the samples as CSV",
}
RAW_SUFFIXES = (".dat", ".bin", ".raw", ".eeg", ".lfp")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".asc")
EDF_SUFFIXES = (".edf", ".bdf")
SUFFIXES = (
    *EDF_SUFFIXES,
    *(".abf", ".rhd", ".rhs", ".smr", ".xdf", ".nwb", ".h5", ".mat", ".npy", ".npz"),
    *(".smrx", ".adicht"),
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
    return next((own for sign, own in _BY_CONTENTS.items() if any(folder.glob(sign))), None)


def marked_reader(path: Path) -> str | None:
    """Return the reader for a file or folder that shows its format, as module:class."""
    if path.is_dir():
        return folder_reader(path)
    start, suffix = _start(path), path.suffix.lower()
    marked = (own for pattern, own in _BY_START.items() if re.match(pattern, start, re.DOTALL))
    return next(marked, None) or _BY_SUFFIX.get(suffix) or added_readers().get(suffix)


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
    if reader := marked_reader(path):
        return reader
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file inside it, or use `spikewave batch`.")
    start, suffix = _start(path), path.suffix.lower()
    if hints.dtype or hints.n_channels:
        return _RAW
    if path.name == "continuous.dat" and any(path.resolve().parent.glob("../../*.oebin")):
        return _OPEN_EPHYS
    if suffix in _NOT_READ:
        raise InputError(f"{path} is {_NOT_READ[suffix]}.")
    if suffix in EDF_SUFFIXES:
        raise InputError(f"{path} is not an EDF, EDF+ or BDF file. Export the recording again.")
    if not re.search("[\0-\x08\x0e-\x19]", start.decode(encoding_of(start[:4]), "ignore")):
        return f"{_HERE}.text.file:TextFile"
    raise InputError(
        f"{path} is in no format that spikewave knows. For raw binary, give --dtype, --n-channels "
        "and --rate. Otherwise export it as EDF."
    )


def naturally(path: Path) -> list[Any]:
    """A key that sorts stim2 before stim10."""
    parts = re.split(r"(\d+)", path.as_posix().casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
