import pytest

from spikewave import InputError, Label, read_labels


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "labels.csv").write_text(text, encoding)
    return read_labels(tmp_path / "labels.csv")


@pytest.mark.parametrize(
    "text",
    [
        "start_s,end_s,label\n1.5,3,swd\n",
        "Rat 7\n\nStart (s);End (s);Label\n;;\n1,5;3;SWD\n",
        "end_s\tstart_s\n3\t1.5",
    ],
)
def test_the_same_labels_as_people_save_them(tmp_path, text):
    assert read(tmp_path, text, "utf-16") == [Label(1.5, 3, "swd")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,swd", "heading"),
        ("start_s,end_s\n1,2\n3,x", "Line 3.*'x'"),
        ("start_s,end_s\n5,2", "Line 2.*before it starts"),
        ("start_s,end_s\n1,5,3,5", "Line 2.*more cells"),
    ],
)
def test_wrong_labels_get_their_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
