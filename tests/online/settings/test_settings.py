import dataclasses

import pytest

from spikewave import InputError, Settings, SwdSettings, load_settings
from tests.conftest import ROOT

TEXT = 'version = 2\nsubject = "Möwe"\nchannels = ["FrL", 2]\n[swd]\nonset_ratio = 4\n'
EXPECTED = Settings(subject="Möwe", channels=("FrL", 2), swd=SwdSettings(onset_ratio=4.0))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_as_any_editor_saves_it(tmp_path, encoding, line_end):
    path = tmp_path / "rig.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert load_settings(path) == EXPECTED


def test_overrides_outrank_the_file(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text(TEXT, "utf-8")
    assert load_settings(path, channels=[3]) == dataclasses.replace(EXPECTED, channels=(3,))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("per_chanel = true", "'per_chanel'. Did you mean 'per_channel'"),
        ("[swd]\ntreshold = 3", "'treshold'. Did you mean 'threshold'"),
        ("[swd]\nthreshold = 3", "threshold cannot be 3.*< 1"),
        ("onset_ratio = 3", r"onset_ratio.*\[swd\]"),
        ("[swd]\nonset_ratio = 0.5", "onset_ratio cannot be 0.5.*> 1"),
        ("[swd]\nonset_ratio = nan", "onset_ratio cannot be nan"),
        ('[swd]\nonset_ratio = "4"', "Expected a number, got text"),
        ("[swd]\nonset_ratio = 3,5", "line 2.*decimals with a point"),
        ("[swd]\nmin_frequency_hz = 12", "below max_frequency_hz"),
        ("swd = 3", "swd cannot be 3"),
        ("channels = []", "channels cannot be"),
        ('detectors = ["magic"]', "detector 'magic'"),
        ('preset = "fast"', "preset 'fast'.*balanced"),
        ("version = 3", "Upgrade"),
    ],
)
def test_a_wrong_file_gets_its_cause(tmp_path, text, cause):
    path = tmp_path / "rig.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=rf"rig\.toml.*{cause}"):
        load_settings(path)


def test_settings_are_checked_in_python_too_and_are_frozen():
    with pytest.raises(InputError, match="Did you mean 'onset_ratio'"):
        SwdSettings(onset_ration=3)
    with pytest.raises(InputError, match="true or false"):
        Settings(per_channel="yes")
    with pytest.raises(dataclasses.FrozenInstanceError):
        Settings().per_channel = True


def test_a_file_of_version_1_opens():
    settings = load_settings(ROOT / "tests" / "data" / "settings_v1.toml")
    assert (settings.channels, settings.swd.onset_ratio) == (("FrL", 2), 4.25)


def test_a_file_in_any_letter_case_and_the_line_of_a_mistake(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text('Preset = "EARLY"\nSubject = "Rat7"\n[SWD]\nEnd_Gap_S = 2\n')
    expected = Settings.from_preset("early", subject="Rat7", swd={"end_gap_s": 2})
    assert load_settings(path) == expected
    path.write_text('subject = "Rat7"\n[swd]\nend_gap_s = "2,5"\n')
    with pytest.raises(InputError, match="line 3: The setting end_gap_s"):
        load_settings(path)
