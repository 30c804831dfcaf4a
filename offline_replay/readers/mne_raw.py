"""An MNE `Raw`, which need not be loaded. MNE itself is never imported here."""

import itertools
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from offline_replay.spans import NO_SAMPLES, Label
from offline_replay.stored import Hints, Piece, StoredChannel, StoredFile, Track

_BRAIN = ("eeg", "ecog", "seeg", "dbs")
_IN_VOLTS = (*_BRAIN, "emg", "ecg", "eog", "bio")


class MneRaw(StoredFile):
    """Bad channels, and those of other types than brain signal, are spare."""

    format = "MNE Raw"

    def load(self, raw: Any, hints: Hints) -> None:
        """List the channels of a `Raw` object. Spans marked BAD_ACQ_SKIP become gaps."""
        self._raw = raw
        rate_hz, first = float(raw.info["sfreq"]), int(raw.first_samp)
        edges = [0]
        for mark in sorted(self.annotations()):
            start, stop = (round(at_s * rate_hz) - first for at_s in (mark.start_s, mark.end_s))
            if mark.label == NO_SAMPLES and edges[-1] <= start < stop:
                edges += [start, stop]
        bounds = list(itertools.pairwise([*edges, int(raw.n_times)]))[::2]
        pieces = [Piece((first + a) / rate_hz, a, b - a) for a, b in bounds if b > a]
        track = Track(rate_hz, pieces, self._read)
        for column, (name, kind) in enumerate(
            zip(raw.ch_names, raw.get_channel_types(), strict=True)
        ):
            spare = kind not in _BRAIN or name in raw.info["bads"]
            unit = "V" if kind in _IN_VOLTS else ""
            self.channels.append(StoredChannel(str(name), unit, track, column, spare=spare))
        self.start_time = raw.info["meas_date"]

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
