"""What a file for the playback board really holds. BrainFlow reports the master board's rate."""

import math
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from stream.errors import InputError
from stream.text import unreadable

_LINES_READ = 30_000
_PAUSE_S = 1.0
_RATE_TOLERANCE = 0.02


class PlaybackFile:
    """A table that BrainFlow wrote, with a line for each sample, judged by its first lines.

    Parameters
    ----------
    path
        The file.
    layout
        BrainFlow's description of the board that recorded it.

    Attributes
    ----------
    n_samples
        The length of the whole file.
    is_numbered
        Its packet numbers change. A file that was converted from another format may have none.
    """

    def __init__(self, path: str, layout: Mapping[str, Any]) -> None:
        self._path, self._master_rate_hz = path, float(layout["sampling_rate"])
        try:
            with Path(path).open("rb") as file:
                lines = filter(bytes.strip, file)
                head = [line.replace(b",", b"\t").split() for line in islice(lines, _LINES_READ)]
                self.n_samples = len(head) + sum(1 for _ in lines)
        except OSError as error:
            raise unreadable(path, error) from None
        if len(head) > 2 and len(head[-1]) < len(head[0]):  # A recording that was cut off.
            head, self.n_samples = head[:-1], self.n_samples - 1
        try:
            table = np.array(head, np.float64).reshape(max(2, len(head)), layout["num_rows"])
        except ValueError:
            raise InputError(
                f"{path} is not a BrainFlow recording of a {layout['name']} board, which has "
                f"{layout['num_rows']} numbers on each line. Check the file and master_board."
            ) from None
        self._steps_s = np.diff(table[:, layout["timestamp_channel"]])
        self.is_numbered = bool(np.ptp(table[:, layout["package_num_channel"]]))

    def rate_hz(self) -> float:
        """Return the rate of evenly spaced timestamps, or else the board's, if they agree."""
        steps_s = self._steps_s
        usual_s = np.median(steps_s)
        is_even = np.abs(steps_s - usual_s) <= 2e-6  # They are written in whole microseconds.
        if usual_s > 0 and is_even.mean() > 0.95:
            return float(f"{1 / steps_s[is_even].mean():.6g}")
        unbroken_s = steps_s[np.abs(steps_s) < _PAUSE_S]
        seen_hz = len(unbroken_s) / total_s if (total_s := unbroken_s.sum()) > 0 else math.inf
        if math.isclose(seen_hz, self._master_rate_hz, rel_tol=_RATE_TOLERANCE):
            return self._master_rate_hz
        seen = f"suggest about {seen_hz:.0f} Hz" if seen_hz < math.inf else "show no rate"
        raise InputError(
            f"The timestamps of {self._path} {seen}, but its master board has "
            f"{self._master_rate_hz:g} Hz. Add the true rate to the address, as in &rate=500."
        )
