import os
import shutil
import signal
import subprocess
import sys

import distributed
import psutil
import pytest

import spikewave
from tests.helpers import call, finish, free_endpoint, rows, simulate, wait_until, write_edf
from tests.offline_replay.readers import writers

TABLES = ("study.csv", "hours.csv", "animals.csv", "groups.csv", "problems.csv")


def tables(folder):
    paths = [*(folder / name for name in TABLES), *sorted(folder.glob("files/*.csv"))]
    return {path.name: path.read_text("utf-8") for path in paths}


@pytest.fixture
def study(tmp_path, monkeypatch, undrawn):
    """rat1 to rat3 have one to three discharges in 40 s."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data" / "late").mkdir(parents=True)
    scenes = [(10, 14), (20, 24), (30, 34)]
    made = [simulate(40, scenes[: n + 1], rate_hz=256, n_channels=2, seed=n) for n in range(3)]
    write_edf("data/rat1.edf", made[0], 256)
    write_edf("data/rat2.edf", made[1], 256)
    writers.open_ephys_binary(tmp_path / "data" / "late", made[2], 256)
    (tmp_path / "data" / "rat2.labels.csv").write_text("start_s,end_s\n10,14\n30,33\n")
    (tmp_path / "data" / "broken.edf").write_bytes(b"0       cut short")
    return tmp_path


def test_a_folder_gives_tables_and_goes_on_past_a_bad_file(study, capsys):
    messages = call(capsys, "batch data --out data/results --jobs 1")[1]
    assert "broken.edf is left out" in messages
    assert "4 of 4" in messages
    out = study / "data" / "results"
    found = [
        (r["file"], r["count"], r["per_hour"], r["labels_missed"]) for r in rows(out / "study.csv")
    ]
    assert found == [
        ("late/session", "3", "270", ""),
        ("rat1.edf", "1", "90", ""),
        ("rat2.edf", "2", "180", "1"),
    ]
    assert [row["file"] for row in rows(out / "problems.csv")] == ["broken.edf"]
    assert len(spikewave.read_labels(out / "files" / "late_session.episodes.csv")) == 3
    before = tables(out)
    assert "earlier run: 3" in call(capsys, "batch data --out data/results --jobs 1")[1]
    assert tables(out) == before


def test_only_what_changed_is_done_again(study):
    def reused(settings=None):
        return spikewave.batch("data", "out", settings, jobs=1).reused

    assert reused() == 0
    shutil.copy("data/rat2.edf", "data/rat1.edf")
    assert reused() == 2
    (study / "data" / "rat2.labels.csv").write_text("start_s,end_s\n10,14\n")
    (study / "out" / "files" / "rat1.edf.episodes.csv").unlink()
    assert reused() == 2  # New labels need no new detection.
    assert (study / "out" / "files" / "rat1.edf.episodes.csv").exists()
    assert ("rat2.edf", 1) in rows("out/study.csv", "file", "labels_found")
    assert reused(spikewave.Settings.from_preset("certain")) == 0
    (study / "data" / "rat1.edf").write_bytes(b"")
    assert reused() == 0
    assert not list(study.glob("out/files/rat1*"))


def test_a_manifest_pools_each_animal_and_compares_groups(study, capsys, page):
    (study / "data" / "list.csv").write_text(
        "Study 4\nFile;Animal;Group;Channels;Dose (mg)\nrat1.edf;=A;<b>drug;;1,5\n"
        "rat2.edf;=A;<b>drug;1;3\nrat2.edf;B;<b>drug;2;3\nlate\\session;C;saline;;0\ngone.edf;D;saline\n",
        "utf-16",
    )
    call(capsys, "batch data/list.csv --out out --jobs 1")
    animals = [(r["animal"], r["files"], r["per_hour"]) for r in rows(study / "out/animals.csv")]
    assert animals == [("'=A", "2", "135"), ("B", "1", "180"), ("C", "1", "270")]
    drug, saline = rows(study / "out/groups.csv")
    assert (drug["animals"], drug["per_hour_mean"], drug["per_hour_sem"]) == ("2", "157.5", "22.5")
    assert saline["per_hour_sem"] == ""
    assert rows(study / "out/study.csv")[0]["dose_mg"] == "1,5"
    page.goto((study / "out/report.html").as_uri())
    assert all(
        text in page.inner_text("body") for text in ("4 of 5", "<b>drug", "gone.edf", "157.5")
    )
    assert page.locator("b").count() == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name\nrat1.edf", "file,animal,group"),
        ("file,animal\nrat1.edf,a\nrat1.edf,b", "Line 3 of data/list.csv lists rat1.edf again"),
        ("file,group\nrat1.edf,WT\nrat2.edf,", "Line 3 of data/list.csv has no group"),
        ("file,group\nrat1.edf,WT\nrat2.edf,wt", "WT and wt"),
        ("file\nbroken.edf", "No recording could be analysed"),
    ],
)
def test_a_wrong_manifest_is_refused(study, capsys, text, cause):
    (study / "data" / "list.csv").write_text(text)
    assert cause in call(capsys, "batch data/list.csv --out out", status=2)[1]


def test_a_file_of_the_user_is_never_replaced(study, capsys):
    (study / "data" / "study.csv").write_text("file\nrat1.edf\n")
    assert "already holds study.csv" in call(capsys, "batch data/study.csv --out data", 2)[1]


@pytest.fixture(scope="module")
def long_study(tmp_path_factory):
    """Enough work to be interrupted, and what a serial run makes of it."""
    folder = tmp_path_factory.mktemp("long")
    (folder / "data").mkdir()
    samples = simulate(400, [(t, t + 5) for t in range(10, 390, 40)], n_channels=4)
    for number in range(16):
        write_edf(folder / "data" / f"rat{number}.edf", samples[number * 9000 :], 1000)
    spikewave.batch(folder / "data", folder / "serial", jobs=1)
    return folder / "data", tables(folder / "serial")


def test_it_survives_a_killed_worker_and_resumes_after_being_killed(long_study, tmp_path, launch):
    data, serial = long_study
    process = launch("batch", data, "--out", tmp_path, "--jobs", 2)
    wait_until(lambda: list(tmp_path.glob("files/*.done.json")))
    children = psutil.Process(process.pid).children()
    process.kill()
    wait_until(lambda: all(not c.is_running() or c.status() == "zombie" for c in children))
    done = len(list(tmp_path.glob("files/*.done.json")))
    assert done < 14

    process = launch("batch", data, "--out", tmp_path, "--jobs", 2)
    wait_until(lambda: len(list(tmp_path.glob("files/*.done.json"))) > done)
    next(
        c for c in psutil.Process(process.pid).children() if "spawn_main" in " ".join(c.cmdline())
    ).kill()
    assert f"earlier run: {done}." in finish(process)[1]
    assert tables(tmp_path) == serial


def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_tables(long_study, tmp_path, launch):
    data, serial = long_study
    address = free_endpoint()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path}
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]
    commands = [[*dask, "scheduler", "--port", address.rpartition(":")[2], *local], worker, worker]
    cluster = [subprocess.Popen(command, **quiet) for command in commands]
    try:
        with distributed.Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, 60)
            pids = client.run(os.getpid)
            process = launch("batch", data, "--out", tmp_path / "out", "--scheduler", address)
            busy = wait_until(lambda: [w for w, own in client.processing().items() if own])
            os.kill(pids[busy[0]], signal.SIGKILL)
            finish(process)
            assert len(client.nthreads()) == 1
    finally:
        for each in cluster:
            each.kill()
            each.wait()
    assert tables(tmp_path / "out") == serial
