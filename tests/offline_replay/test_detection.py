"""`spikewave.detect`, as in a notebook."""

import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import spikewave
from tests.helpers import simulate

SAMPLES = simulate(40, [(10, 14), (25, 31)], rate_hz=250, n_channels=2)
NAMES = ["FrL", "FrR"]


def raw():
    return mne.io.RawArray(SAMPLES.T * 1e-6, mne.create_info(NAMES, 250, "eeg"), verbose="error")


@pytest.mark.parametrize(
    "detect",
    [
        lambda: spikewave.detect(SAMPLES[:, 0], 250),
        lambda: spikewave.detect(SAMPLES[:, 0].tolist(), sf=250),
        lambda: spikewave.detect(SAMPLES, rate_hz=250),
        lambda: spikewave.detect(SAMPLES.T.astype(np.int16), 250, NAMES, channels="FrR"),
        lambda: spikewave.detect(pd.DataFrame(SAMPLES, columns=NAMES), 250, channels=["FrL"]),
        lambda: spikewave.detect(raw(), preset="certain", channels=[2]),
    ],
)
def test_every_form_of_the_samples_gives_the_episodes(detect):
    table = detect().to_dataframe()
    np.testing.assert_allclose(
        table[["start_s", "end_s", "duration_s"]], [(10, 14, 4), (25, 31, 6)], atol=0.4
    )


def test_amplitudes_have_a_unit_only_if_one_is_known():
    known, bare = (
        spikewave.detect(raw()).to_dataframe(),
        spikewave.detect(SAMPLES, 250).to_dataframe(),
    )
    np.testing.assert_allclose(known.amplitude, bare.amplitude, rtol=1e-3)
    assert list(known.amplitude_unit) == ["uV"] * 2
    assert bare.amplitude_unit.isna().all()


def test_a_result_shows_itself_also_after_its_recording_is_closed(rat_edf):
    with spikewave.open_recording(rat_edf) as recording:
        result = spikewave.detect(recording, subject="<rat>", min_duration_s=5)
    assert result.summary().loc[0, ["subject", "count", "per_usable_hour"]].tolist() == [
        "<rat>",
        1,
        90,
    ]
    assert "Per usable hour" in repr(result)
    assert "&lt;rat&gt;" in result._repr_html_()
    figure = result.plot(20, 35)
    assert isinstance(figure, Figure)
    assert figure.axes[-1].get_xlim() == (20, 35)
    assert np.nanmax(figure.axes[-1].lines[0].get_ydata()) > 100
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_without_episodes_the_table_still_has_its_columns():
    result = spikewave.detect(SAMPLES[:2000], 250)
    assert (len(result), result.to_dataframe().duration_s.sum()) == (0, 0)
    assert result.plot().axes


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((SAMPLES,), "Give rate_hz"),
        ((np.zeros((500, 600)), 250), "Either axis"),
        ((np.zeros((4, 2, 900)), 250), "shape"),
        ((["a", "b"], 250), "real numbers"),
        (([[1, 2], [3]], 250), "differ in length"),
        ((SAMPLES, 250, ["one"]), "2 channels and 1 names"),
        (("rat.edf", None, NAMES), "give channels"),
    ],
)
def test_what_is_unclear_is_refused(arguments, cause):
    with pytest.raises(spikewave.InputError, match=cause):
        spikewave.detect(*arguments)
