"""An MNE `Raw`, which need not be loaded. MNE itself is never imported here."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from numpy.typing import NDArray

from offline_replay.spans import NO_SAMPLES, Label
from offline_replay.stored import Hints, Piece, StoredChannel, StoredFile, Track, without

_BRAIN = ("eeg", "ecog", "seeg", "dbs")
_IN_VOLTS = (*_BRAIN, "emg", "ecg", "eog", "bio")


class MneRaw(StoredFile):
    """Bad channels, and those of other types than brain signal, are spare."""

    format = "MNE Raw"

    def load(self, raw: Any, hints: Hints) -> None:
        """List the channels of a `Raw` object. Spans marked BAD_ACQ_SKIP become gaps."""
        self._raw = raw
        rate_hz, first = float(raw.info["sfreq"]), int(raw.first_samp)
        holes = sorted(mark for mark in self.annotations() if mark.label == NO_SAMPLES)
        whole = Piece(first / rate_hz, 0, int(raw.n_times))
        track = Track(rate_hz, without([whole], holes, rate_hz), self._read)
        for column, (name, kind) in enumerate(
            zip(raw.ch_names, raw.get_channel_types(), strict=True)
        ):
            spare = kind not in _BRAIN or name in raw.info["bads"]
            unit = "V" if kind in _IN_VOLTS else ""
            self.channels.append(StoredChannel(str(name), unit, track, column, spare=spare))
        self.start_time = _local(raw.info["meas_date"], raw.info.get("utc_offset"))

    def _read(self, columns: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        samples: NDArray[Any] = self._raw.get_data(list(columns), start, stop, verbose="error")
        return samples.T

    def annotations(self) -> list[Label]:
        """Return the annotations of the `Raw` object."""
        return [
            Label(
                float(each["onset"]),
                float(each["onset"] + each["duration"]),
                str(each["description"]),
            )
            for each in self._raw.annotations
        ]


def _local(began: datetime | None, utc_offset: str | None) -> datetime | None:
    """MNE tags every start as UTC, but files keep the lab's clock unless they state an offset."""
    if began and utc_offset:
        return began.astimezone(datetime.strptime(utc_offset, "%z").tzinfo)
    return began and began.replace(tzinfo=None)
