import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests import isolation

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    os.environ["LSLAPICFG"] = str(isolation.CONFIG)
    if "SPIKEWAVE_CACHE_DIR" not in os.environ:
        cache = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(cache.cleanup)
        os.environ["SPIKEWAVE_CACHE_DIR"] = cache.name
    if os.environ.get(isolation.INSIDE):
        return  # The run that started this one has compiled the kernels.
    import spikewave
    from online.detectors import DETECTORS

    # Compiled once here, and not by every worker and command at the same time.
    spikewave.load_kernels(spikewave.Settings(detectors=tuple(DETECTORS)))
    spikewave.load_kernels(spikewave.Settings(swd={"method": "rules"}, trigger={"veto_channel": 1}))


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if not pyfuncitem.get_closest_marker("lsl") or os.environ.get(isolation.INSIDE):
        return None
    arguments = ["-m", "pytest", "-q", "-n0", "-p", "no:cacheprovider", pyfuncitem.nodeid]
    done = isolation.run_isolated(arguments, cwd=ROOT, capture_output=True, text=True, timeout=400)
    if done.returncode or "1 passed" not in done.stdout:
        pytest.fail(done.stdout + done.stderr, pytrace=False)
    return True


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Pause coverage's tracer, which doubles the time of Python code, for an `unmeasured` test."""
    if not (item.get_closest_marker("unmeasured") and "COVERAGE_PROCESS_START" in os.environ):
        return (yield)
    tracer = sys.gettrace()
    sys.settrace(None)
    try:
        return (yield)
    finally:
        sys.settrace(tracer)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"In CI, a skip is a failure: {report.longrepr}"
    return report


def _shared(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"needs ../shared/{name}: real data that may not be redistributed")
    return SHARED / name


@pytest.fixture(scope="session")
def recordings():
    return _shared("recordings")


@pytest.fixture(scope="session")
def formats():
    return _shared("formats")


@pytest.fixture(scope="session")
def rat_edf(tmp_path_factory):
    """40 s of EEG1, EEG2 and EMG at 500 Hz, with discharges at 10-14 and 25-31 s."""
    from tests.helpers import simulate, write_edf

    samples = simulate(40, [(10, 14), (25, 31)], rate_hz=500, n_channels=3)
    path = tmp_path_factory.mktemp("recording") / "rat.edf"
    return write_edf(path, samples, 500, ["EEG1", "EEG2", "EMG"])


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """What `spikewave example` writes. Copy it before you add to it."""
    import spikewave

    spikewave.write_example(folder := tmp_path_factory.mktemp("example"))
    return folder


@pytest.fixture
def launch():
    """Start commands in the background; whatever still runs at the end is killed."""
    from tests.helpers import start

    started = []

    def launcher(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    yield launcher
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture(scope="session")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    offline = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--disable-gpu", *offline])


@pytest.fixture
def page(browser):
    """A browser tab. A script error, or a request to another machine, fails the test."""
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    tab, faults = context.new_page(), []
    tab.on("pageerror", lambda error: faults.append(error))
    local = ("file:", "data:", "blob:", "http://127.0.0.1:")
    tab.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
    yield tab
    context.close()
    assert faults == []


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def undrawn(monkeypatch):
    """Studies are left without figures, which take most of the time of a small one."""
    monkeypatch.setattr("offline_replay.study.output.study_figures", lambda *_: {})
