"""The examples in the docs work, and the references are complete."""

import collections
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import spikewave
from offline_replay.evoked.settings import load_evoked_settings
from spikewave.cli import build_parser
from tests.conftest import ROOT
from tests.helpers import call, finish, free_endpoint

# By their paths, for pages in different folders may have the same name.
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in (*sorted(ROOT.glob("[RC]*.md")), *sorted(ROOT.glob("docs/**/*.md")))
}
REVIEW = "start_s,end_s,verdict\n10.03,13.99,accepted\n25.02,30.99,rejected\n"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text("utf-8"), re.DOTALL)


def pages_with(language):
    return [page for page in PAGES if blocks(page, language)]


@pytest.fixture
def lab(example, tmp_path, monkeypatch):
    """A reader's terminal: in a copy of the example data, with the environment activated."""
    monkeypatch.chdir(shutil.copytree(example, tmp_path / "lab"))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    return tmp_path / "lab"


def check_output(lines, expected):
    """Each expected line must come, in order. Spaces do not matter, and ... is any text."""
    said = []
    for wanted in filter(None, (" ".join(line.split()) for line in expected.splitlines())):
        pattern = ".*".join(map(re.escape, wanted.split("...")))
        for line in lines if wanted != "..." else [wanted]:
            said.append(line)
            if re.fullmatch(pattern, " ".join(line.split())):
                break
        else:
            pytest.fail("\n".join([f"The manual expects: {wanted}", *said]))


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_blocks(page, lab, capsys):
    """A block of text right after one is what it prints. Only a notebook's cells share names."""
    names, text = {}, PAGES[page].read_text("utf-8")
    for code, printed in re.findall(
        r"```python\n(.*?)```(?:\n+```text\n(.*?)```)?", text, re.DOTALL
    ):
        exec(code, names if page.endswith("notebook.md") else {})
        check_output(iter(capsys.readouterr().out.splitlines()), printed)


def isolated_for_lsl(page):
    uses_lsl = re.search("lsl|streams", "".join(blocks(page, "console")), re.IGNORECASE)
    return pytest.param(page, marks=[pytest.mark.lsl] if uses_lsl else [])


def on_free_ports(text):
    """Pages name the same ports, and are tested at the same time."""
    endpoints = collections.defaultdict(free_endpoint)
    return re.sub(r"tcp://127\.0\.0\.1:\d+", lambda found: endpoints[found[0]], text)


@pytest.mark.parametrize("page", [isolated_for_lsl(page) for page in pages_with("console")])
def test_console_blocks(page, lab, launch, capsys):
    text, other_terminal = on_free_ports("".join(blocks(page, "console"))), None
    for line, expected in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
        program, *words = shlex.split(line, comments=True)
        if program == "cd":
            os.chdir(*words)
            continue
        assert program == "spikewave"
        if "in another terminal" in line or "Ctrl-C" in line:
            if other_terminal:
                other_terminal.kill()
                other_terminal.wait()
            other_terminal = launch(*words, *["--no-browser"] * (words[0] != "play"))
            check_output(other_terminal.stderr, expected)
            if words == ["review", "rat7.edf"]:  # What the guide's reader does in the browser.
                Path("rat7.review.csv").write_text(REVIEW)
            assert other_terminal.poll() is None
        else:
            said = finish(launch(*words)) if words[0] == "run" else call(capsys, words)
            check_output(iter("".join(said).splitlines()), expected)


@pytest.mark.parametrize("page", [page for page in pages_with("toml") if "guides/" in page])
def test_the_guides_show_the_examples_own_settings(page, example):
    files = [path.read_text("utf-8") for path in example.glob("*.toml")]
    assert all(any(block in file for file in files) for block in blocks(page, "toml"))


def test_the_help_has_a_good_example_for_each_command(example, capsys):
    overview = call(capsys, [])[0]
    commands = build_parser()._subparsers._group_actions[0].choices
    examples = re.findall(r"^ +spikewave (.*)", overview, re.MULTILINE)
    assert [each.split()[0] for each in examples] == list(commands)
    for each in examples:
        options = vars(build_parser().parse_args(shlex.split(each)))
        assert f"spikewave {each}" in commands[each.split()[0]].format_help()
        inputs = [*options.get("files", []), options.get("file") or "", options.get("source", "")]
        if not each.startswith("key"):
            assert all(":" in name or (example / name).exists() for name in inputs)


def test_the_study_guide_quotes_its_own_statistics(lab, undrawn):
    effects = spikewave.batch("manifest.csv", "results", reference="saline", jobs=1).effects
    text = PAGES["docs/guides/drug-study.md"].read_text("utf-8")
    rows = [
        row for row in effects if row["measure"] == "per_usable_hour" and "dose" in row["period"]
    ]
    assert len(rows) == 2
    for row in rows:
        cells = [f"{row[name]:.1f}" for name in ("difference", "low_95", "high_95")]
        assert (
            " | ".join([row["period"], row["comparison"], row["test"], *cells, f"{row['p']:.2g}"])
            in text
        )


def test_the_versions_agree():
    assert f"version: {spikewave.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"## {spikewave.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


@pytest.mark.parametrize("page", [page for page in pages_with("toml") if "guides/" not in page])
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
