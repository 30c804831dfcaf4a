"""Checking all of a command's outputs against its inputs and each other, before the work."""

import argparse
from contextlib import AbstractContextManager
from pathlib import Path

import spikewave
from spikewave.cli.messages import notice

_INPUTS = (
    "file",
    "files",
    "source",
    "labels",
    "config",
    "calibration",
    "baseline",
    "positions",
    "review",
)


def inputs_of(options: argparse.Namespace) -> list[str]:
    """Return every file that the options name as an input."""
    given = (getattr(options, name, None) for name in _INPUTS)
    every = (each for value in given for each in (value if isinstance(value, list) else [value]))
    return [each for each in every if isinstance(each, str)]


def claimed(options: argparse.Namespace, *files: str | Path | None) -> AbstractContextManager[None]:
    """Claim some files, and see that the log, the record and a folder of results are apart."""
    others = [getattr(options, name, None) for name in ("events", "record", "record_root")]
    others += [options.out] if "positions" in options else []
    return spikewave.claim_outputs(
        [path for path in files if path and path != "-"],
        inputs_of(options),
        apart_from=[path for path in others if path and path != "-"],
    )


def may_write(pipeline: "spikewave.Pipeline", path: str | Path) -> bool:
    """Tell whether to write a result. A replay that was stopped replaces no earlier one."""
    was_stopped = (
        pipeline.stop.is_set() and pipeline.engine.time_s < (pipeline.duration_s or 0) - 0.1
    )
    if was_stopped and Path(path).exists():
        notice(f"The replay was stopped, so {path} stays as it was.")
        return False
    return True
