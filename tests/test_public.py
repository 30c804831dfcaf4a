"""What `spikewave` exports: every name loads, is documented, and is all that the commands use."""

import ast
import inspect
import re
import subprocess
import sys

import pytest

import spikewave
from tests.conftest import ROOT

RELEASED = """
BatchResult Calibration Chunk Engine EpisodeEvent Event EventLog EvokedSettings ExactEngine GapEvent
HfoSettings InputError Label LatencyEvent LineLengthSettings MarkerEvent QualityEvent Recording
Response ResponsiveSimulation RidgeSettings Rig RunError Score Settings Simulation Source
SpikeCountSettings SpikesSettings StatusEvent Stimulus StreamInfo Study Summary SwdSettings
TriggerEvent TriggerSettings Tuning analyse_responses band_waveforms batch cut_intervals evoked
export find_afterdischarge find_spikes find_stimuli focus_map load_calibration load_kernels
load_settings marked_stimuli open_publisher open_recording open_source read_events read_labels
replay replay_run run_live save_settings score send_test_pulse spectrum to_annotations tune
write_report
"""


def test_no_released_name_is_lost():
    assert set(RELEASED.split()) <= set(spikewave.__all__)


def test_type_checkers_see_the_same_names():
    stub = ast.parse((ROOT / "spikewave/__init__.pyi").read_text())
    imports = [each for each in stub.body if isinstance(each, ast.ImportFrom)]
    assert {n.asname: each.module for each in imports for n in each.names} == spikewave._MODULES


def listed(*documented):
    """Return the names under the headings Parameters and Attributes."""
    text = "\n".join(inspect.getdoc(each) or "" for each in documented) + "\n"
    sections = re.findall(r"^(?:Parameters|Attributes)\n-+\n((?:.+\n)+)", text, re.MULTILINE)
    lines = [line for line in "".join(sections).splitlines() if not line.startswith(" ")]
    return {name.strip(" *") for line in lines for name in line.partition(" :")[0].split(",")}


def parameters(function):
    return set(inspect.signature(function).parameters) - {"self", "cls"}


@pytest.mark.parametrize("name", spikewave.__all__)
def test_each_parameter_and_field_is_described(name):
    exported = getattr(spikewave, name)
    assert exported.__doc__
    if not inspect.isclass(exported):
        assert parameters(exported) <= listed(exported)
    elif not issubclass(exported, Exception):
        fields = getattr(exported, "__struct_fields__", None) or parameters(exported.__init__)
        assert set(fields) - {"args", "kwargs"} <= listed(*exported.__mro__)
        for method_name, method in inspect.getmembers(exported, inspect.isroutine):
            if not method_name.startswith("_") and callable(method) and parameters(method):
                inherited = [getattr(base, method_name, method) for base in exported.__mro__]
                assert parameters(method) <= listed(*inherited), method_name


def imported_by(program):
    program += "\nimport sys; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {name.partition(".")[0] for name in done.stdout.split()}


def test_the_help_loads_nothing_heavy():
    modules = imported_by("from spikewave.cli import build_parser; build_parser().format_help()")
    assert not modules & {"numpy", "numba", "rich", "online", "offline_replay"}


def test_a_live_run_needs_nothing_from_offline_replay(tmp_path):
    modules = imported_by(f"""
import sys
sys.path.insert(0, {str(ROOT / "examples")!r})
import spikewave, toy_source
from spikewave.cli import main
spikewave.register_source("toy", toy_source.ToySource)
outputs = ["--record", {str(tmp_path / "run")!r}, "--events", {str(tmp_path / "log.jsonl")!r}]
assert main(["run", "toy:50", "--seconds", "3", "--arm", "--monitor", "0", *outputs]) == 0
""")
    assert "online" in modules
    assert "offline_replay" not in modules
