"""A beginner's slips are pointed out."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

import spikewave
from tests.helpers import call


@pytest.fixture
def rat(rat_edf, here):
    shutil.copy(rat_edf, "rat.edf")
    (here / "a.toml").write_text('detectors = ["swd"]\n[swd]\nthreshold = 0.8\nsustain_s = 0\n')
    (here / "b.toml").write_text("[trigger]\nmax_per_run = 1\n")


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ("--config a.toml --config b.toml", "--config is given more than once"),
        ("--channels 1 --channels 2", "--channels is given more than once"),
        ("--config a.toml --config a.toml --detector swd --detector spike-count", None),
        ("--config a.toml --preset certain", "a.toml sets sustain_s, and that wins"),
        ("--config a.toml --preset convulsive", "a.toml sets detectors, and that wins"),
        ("--config b.toml --preset certain", None),
    ],
)
def test_an_option_that_has_no_effect_gets_a_notice(rat, capsys, options, told):
    messages = call(capsys, f"replay rat.edf --seconds 1 {options}")[1]
    assert told in messages if told else "once" not in messages and "wins" not in messages


def test_counts_that_a_review_has_not_corrected_say_so(rat, here, capsys):
    assert "review" not in call(capsys, "replay rat.edf")[1]
    (here / "rat.review.csv").write_text("start_s,end_s,verdict\n10,14,rejected\n")
    assert "not corrected by rat.review.csv" in call(capsys, "replay rat.edf")[1]
    assert "review" not in call(capsys, "replay rat.edf --no-review")[1]


def test_info_says_that_it_shows_the_stored_rate(rat, capsys):
    assert "as it is stored" in call(capsys, "info rat.edf --rate 250")[1]
    assert call(capsys, "info rat.edf --rate 500")[1] == ""


def test_a_dry_run_says_that_nothing_was_sent(rat, capsys):
    assert "delivered, on onset (but nothing was sent)" in call(capsys, "replay rat.edf --arm")[1]


@pytest.mark.parametrize(
    ("trigger", "shown"),
    [
        (None, "ARMED, dry run: nothing is sent"),
        ({"EEG1": str}, "ARMED, dry run for 1"),
        (str, "ARMED"),
    ],
)
def test_the_monitor_shows_a_dry_run(page, trigger, shown):
    from playwright.sync_api import expect

    settings, animal = spikewave.Settings(per_channel=True), spikewave.Simulation(None)
    with spikewave.Monitor() as monitor:
        options = {"trigger": trigger, "arm": True, "monitor": monitor, "speed": 1}
        with spikewave.Pipeline(animal, settings, **options) as run, ThreadPoolExecutor() as pool:
            pool.submit(run.run)
            try:
                page.goto(monitor.url)
                expect(page.locator("#armed")).to_have_text(shown, timeout=60_000)
            finally:
                run.stop.set()


def test_the_summarys_median_is_that_of_the_tables():
    scenes = [spikewave.Label(start, start + 2 + start / 7) for start in (10, 20, 30)]
    animal = spikewave.Simulation(40, scenes=scenes)
    summary = spikewave.replay(animal, spikewave.Engine(animal.info))
    durations = spikewave.detect(animal).to_dataframe().duration_s
    assert summary.subjects[0].median_s == pytest.approx(durations.median(), rel=1e-4)
