"""The compile cache never gives old or broken code, and never stops a run."""

import os
import shutil
import subprocess
import sys

import numba
import pytest

from spikewave.cli import messages
from tests.conftest import ROOT

PROGRAM = """
import numpy as np
from online.detectors.published.marks import filter_block
from online.dsp.filters import new_filter
from online.dsp.jit import on_compile

values = np.ones((1, 1))
with on_compile(lambda: print("compiling")):
    filter_block(new_filter(np.array([[2.0, 0, 0, 1, 0, 0]]), 1), values)
print(values.item())
"""
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(("NUMBA_", "COVERAGE_"))
}


@pytest.fixture
def copy(tmp_path):
    for package in ("stream", "online", "offline_replay", "spikewave"):
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / package, tmp_path / package, ignore=skipped)
    return tmp_path


def printed(folder, before=""):
    command = [sys.executable, "-B", "-c", before + PROGRAM]
    done = subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_an_edit_to_a_function_in_another_file_takes_effect_at_once(copy):
    assert printed(copy) == ["compiling", "2.0"]
    assert printed(copy) == ["2.0"]
    path = copy / "online/dsp/filters.py"
    path.write_text(path.read_text().replace("row[c] = y", "row[c] = -y"))
    assert printed(copy) == ["compiling", "-2.0"]


def blank_the_machine_code(path):
    content = path.read_bytes()
    path.write_bytes(content[:300] + bytes(2000) + content[2300:])


def test_a_damaged_cache_costs_one_compile(copy):
    printed(copy)
    for pattern, damage in (
        ("*.nbi", lambda path: path.write_bytes(path.read_bytes()[:40])),
        ("*.nbc", lambda path: path.write_bytes(b"")),
        ("*.nbc", blank_the_machine_code),
        ("*.sha256", lambda path: path.unlink()),
    ):
        (path,) = copy.rglob(pattern)
        damage(path)
        assert printed(copy) == ["compiling", "2.0"]
    assert printed(copy) == ["2.0"]
    (path,) = copy.rglob("*.nbi")
    path.unlink()
    path.mkdir()
    assert printed(copy) == ["compiling", "2.0"]


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
def test_a_cache_on_a_full_disk_is_done_without(copy):
    limit = "from resource import *; setrlimit(RLIMIT_FSIZE, (4000, RLIM_INFINITY))"
    assert printed(copy, limit) == ["compiling", "2.0"]
    assert printed(copy) == ["compiling", "2.0"]


@pytest.mark.skipif(os.name != "posix", reason="blocks the caches with files in their place")
def test_the_first_compile_is_announced_and_needs_no_cache(copy, rat_edf):
    """Root can write anywhere, so each cache folder is made impossible instead."""
    for module in copy.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    environment = ENVIRONMENT | {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    command = [sys.executable, "-m", "spikewave", "replay", rat_edf]
    done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Compiling" in done.stderr
    assert done.stderr.count(" offset ") == 2


def test_a_long_compilation_shows_that_it_goes_on(monkeypatch, capsys, caplog):
    monkeypatch.setattr(messages, "_PROGRESS_EVERY_S", 0.0)
    with messages.compiling_announced():
        assert numba.njit(lambda x: x + 1)(1) == 2
    assert "Compiling" in caplog.text
    assert "still compiling, after" in capsys.readouterr().err
