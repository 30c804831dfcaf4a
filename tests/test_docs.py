"""The examples in the docs work, and the references are complete."""

import collections
import re
import shlex
import subprocess
import sys

import pytest

import spikewave
from offline_replay.evoked.settings import load_evoked_settings
from spikewave.cli import build_parser, main
from tests.conftest import ROOT
from tests.helpers import call, finish, free_endpoint, simulate, write_edf

# By their paths, for pages in different folders may have the same name.
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text("utf-8"), re.DOTALL)


def pages_with(language):
    return [page for page in PAGES if blocks(page, language)]


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """A folder with the files that the docs speak of."""
    for seed, name in enumerate(("rat7", "rat8")):
        samples = simulate(60, [(10, 14), (25, 31), (45, 50)], n_channels=2, seed=seed)
        write_edf(tmp_path / f"{name}.edf", samples, 1000, ["FrL", "FrR"])
        labels = "start_s,end_s,label\n10,14,swd\n25,31,swd\n45,50,swd\n"
        (tmp_path / f"{name}.labels.csv").write_text(labels)
    (tmp_path / "positions.csv").write_text("channel,x,y\nFrL,-2,2\nFrR,2,2\n")
    (tmp_path / "manifest.csv").write_text(
        "file,animal,condition\nrat7.edf,7,drug\nrat8.edf,7,saline\n"
    )
    (tmp_path / "kindling").mkdir()
    samples = simulate(60, [(15, 25, "stimulus"), (25.5, 40, "seizure")], rate_hz=200)
    write_edf(tmp_path / "kindling" / "stim1.edf", samples, 200)
    monkeypatch.chdir(tmp_path)
    assert main(["replay", "rat7.edf", "--record", "day0"]) == 0
    return tmp_path


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_blocks(page, lab):
    for block in blocks(page, "python"):
        exec(block, {})


def isolated_for_lsl(page):
    uses_lsl = re.search("lsl|streams", "".join(blocks(page, "console")), re.IGNORECASE)
    return pytest.param(page, marks=[pytest.mark.lsl] if uses_lsl else [])


def on_free_ports(text):
    """Pages name the same ports, and are tested at the same time."""
    endpoints = collections.defaultdict(free_endpoint)
    return re.sub(r"tcp://127\.0\.0\.1:\d+", lambda found: endpoints[found[0]], text)


@pytest.mark.parametrize("page", [isolated_for_lsl(page) for page in pages_with("console")])
def test_console_blocks(page, lab, launch, capsys):
    text = on_free_ports("".join(blocks(page, "console")))
    for line in re.findall(r"^\$ spikewave (.*)", text, re.MULTILINE):
        words = shlex.split(line, comments=True)
        if words[0] == "review":
            assert any("Review it at" in said for said in launch(*words).stderr)
        elif "in another terminal" in line:
            launch(*words)
        elif words[0] == "run":
            finish(launch(*words))
        else:
            call(capsys, words)


@pytest.mark.parametrize("page", pages_with("toml"))
def test_toml_blocks_hold_the_defaults(page, lab):
    for block in blocks(page, "toml"):
        (lab / "settings.toml").write_text(block, "utf-8")
        loaded = spikewave.load_settings("settings.toml", channels=None)
        is_of_rules = PAGES[page].name == "rules.md"
        defaults = spikewave.Settings(swd={"method": "rules"} if is_of_rules else {})
        assert loaded == defaults or len(loaded.animals) == 2
        assert load_evoked_settings("settings.toml").bands_hz == spikewave.EvokedSettings().bands_hz


def test_every_setting_is_documented():
    text = "".join(block for page in PAGES for block in blocks(page, "toml"))
    tables = {"": spikewave.Settings().to_dict(), "evoked": vars(spikewave.EvokedSettings())}
    tables |= {name: own for name, own in tables[""].items() if isinstance(own, dict)}
    names = {name for table in tables.values() for name in table} - {*tables, "animals"}
    assert [name for name in names if not re.search(rf"^(# )?{name} = ", text, re.MULTILINE)] == []


def test_every_option_and_public_name_is_documented():
    text = "".join(path.read_text("utf-8") for path in PAGES.values())
    commands = build_parser()._subparsers._group_actions[0].choices
    options = {option for each in commands.values() for option in each._option_string_actions}
    wanted = [*commands, *options - {"-h", "--help"}, *spikewave.__all__]
    assert [name for name in wanted if not re.search(f"`{name}[` ]", text)] == []


def test_links_lead_somewhere():
    for page, path in PAGES.items():
        for target in re.findall(r"\]\((?!http)([^)#]+)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), f"{page} links to {target}"


def test_the_examples_talk_to_each_other():
    endpoint = free_endpoint()
    with subprocess.Popen([sys.executable, ROOT / "examples/send_zmq.py", endpoint]) as sender:
        try:
            arguments = [sys.executable, ROOT / "examples/react_live.py", f"zmq:{endpoint}", "11"]
            done = subprocess.run(arguments, capture_output=True, text=True, timeout=90)
        finally:
            sender.kill()
    assert "SubjectSummary(subject='animal'" in done.stdout, done.stderr
