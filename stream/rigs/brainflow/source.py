"""A BrainFlow session as a live source."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from importlib import resources
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.address import split_options
from stream.errors import InputError, Unreachable, notice, unknown
from stream.extras import require
from stream.gaps import JITTERY_GAP_S
from stream.info import StreamInfo, check_limits
from stream.rigs.brainflow.losses import NUMBERINGS, LossCounter
from stream.rigs.brainflow.playback import PlaybackFile
from stream.rigs.source import RigSource
from stream.units import MICROVOLTS, conversion

BUFFER_SAMPLES = 65_536
POLL_S = 0.002
PACE_WINDOW_S = 30.0
"""The stated rate is compared with the timestamps over this much signal."""
_PACE_TOLERANCE = 0.05
_TEXTS = ("serial_port", "mac_address", "ip_address", "serial_number", "other_info", "file")
_WHOLE_NUMBERS = ("ip_port", "timeout")
_OPTIONS = (*_TEXTS, *_WHOLE_NUMBERS, "ip_protocol", "master_board", "rate")
_PROTOCOLS = {"udp": 1, "tcp": 2}
_RELAYS = ("playback", "streaming")
"""These pass on the samples of another board, their master."""
_NEVER_WORKS = ("INVALID_ARGUMENTS_ERROR", "UNSUPPORTED_BOARD_ERROR")


def _load() -> Any:
    """Return BrainFlow's module for boards, with its log switched off."""
    library = require("brainflow.board_shim", "brainflow", "A BrainFlow board")
    # Under Python 3.11 its own search for its binary needs pkg_resources, which setuptools dropped.
    library.files = lambda _: resources.files("brainflow")
    try:
        library.BoardShim.disable_board_logger()
    except OSError as error:
        raise InputError(
            f"BrainFlow's library cannot be loaded: {error}. Its package may not suit this kind of "
            "computer; brainflow.readthedocs.io tells how to build it."
        ) from None
    return library


def _find_board(library: Any, text: str) -> tuple[str, int]:
    """Return our name and BrainFlow's id for a board that is given by either."""

    def plain(name: str) -> str:
        name = name.lower().replace("-", "_").replace("_board", "")
        return name.replace("playback_file", "playback")

    ids = {plain(board.name): board.value for board in library.BoardIds if board.name != "NO_BOARD"}
    for name, number in ids.items():
        if text == str(number) or plain(text) == name:
            return name, number
    raise unknown("BrainFlow board", text, list(ids))


def _parameters(library: Any, options: Mapping[str, str]) -> Any:
    parameters = library.BrainFlowInputParams()
    for name, text in options.items():
        if name in _TEXTS:
            setattr(parameters, name, text)
        elif name in _WHOLE_NUMBERS:
            if not text.isdecimal() or int(text) >= 2**16:
                raise InputError(f"The option {name} is {text!r}. Give a whole number below 65536.")
            setattr(parameters, name, int(text))
        elif name == "ip_protocol":
            if text.lower() not in _PROTOCOLS:
                raise unknown("ip_protocol", text, list(_PROTOCOLS))
            parameters.ip_protocol = _PROTOCOLS[text.lower()]
    return parameters


def _channel_names(layout: Mapping[str, Any]) -> list[str]:
    count, names = len(layout["eeg_channels"]), layout.get("eeg_names", "").split(",")
    is_named = all(names) and len(set(names)) == len(names) == count
    return names if is_named else [f"EEG{number + 1}" for number in range(count)]


class BrainflowSource(RigSource):
    """The source `brainflow:BOARD`, which gives the board's EEG channels.

    Parameters
    ----------
    place
        The board's name or id, and its connection parameters, such as "cyton?serial_port=COM3".
    wait_s
        The longest wait for the board, in seconds.
    unit
        The unit of a board whose samples BrainFlow does not convert to microvolts.
    """

    def __init__(self, place: str, wait_s: float = 0.0, unit: str | None = None) -> None:
        place, options = split_options(place, _OPTIONS)
        self._library = library = _load()
        board, board_id = master, master_id = _find_board(library, place)
        parameters = _parameters(library, options)
        if (board in _RELAYS) != ("master_board" in options):
            raise InputError(
                "brainflow:playback and brainflow:streaming need master_board, the board that took "
                "the samples, as in ?master_board=cyton. No other board takes that option."
            )
        if board in _RELAYS:
            master, master_id = _find_board(library, options["master_board"])
            parameters.master_board = master_id
        self._layout = layout = library.BoardShim.get_board_descr(master_id)
        if not layout.get("eeg_channels"):
            raise InputError(f"The BrainFlow board {master} has no EEG channels. Choose another.")
        if board == "playback" and not options.get("file"):
            raise InputError("brainflow:playback needs a file. Add it, as in &file=rat7.csv.")
        self._file = PlaybackFile(options["file"], layout) if board == "playback" else None
        has_numbers = self._file is None or self._file.is_numbered
        self._numbering = NUMBERINGS.get(master) if has_numbers else None
        # ANT Neuro's samples are passed on in the unit of its own library.
        names, stated = _channel_names(layout), "" if master.startswith("ant_neuro") else MICROVOLTS
        self._factors, units = conversion(names, [stated] * len(names), unit)
        self._stream = StreamInfo(self._rate_hz(options.get("rate")), names, units)
        check_limits(self._stream)
        # When collected, BrainFlow's class ends any session with its parameters, even a later one.
        kind = type("Session", (library.BoardShim,), {"__del__": lambda _: None})
        self._session, self._is_prepared = kind(board_id, parameters), False
        self._board, self._received, self._told_pace = board, 0, False
        super().__init__(f"The BrainFlow board {board}", wait_s)
        if self._numbering is None and self._file is None:
            notice(
                f"The packet numbers of {master} are not understood, so a loss of less than "
                f"{JITTERY_GAP_S:g} s goes unnoticed."
            )

    def _rate_hz(self, given: str | None) -> float:
        if given is None:
            return self._file.rate_hz() if self._file else float(self._layout["sampling_rate"])
        with suppress(ValueError):
            if 0 < float(given) < math.inf:
                return float(given)
        raise InputError(f"The option rate is {given!r}. Give the samples per second.")

    def _connect(self) -> StreamInfo:
        try:
            self._session.prepare_session()
            self._is_prepared = True
            if self._file:
                self._session.config_board("old_timestamps")
            self._session.start_stream(BUFFER_SAMPLES)
        except self._library.BrainFlowError as error:
            code = self._library.BrainFlowExitCodes(error.exit_code).name
            if code in _NEVER_WORKS and not self._received:
                raise InputError(
                    f"BrainFlow refuses the board {self._board} ({code}). Check that it runs on "
                    "this system, and give the options that it needs, such as ?serial_port=COM3."
                ) from None
            raise Unreachable(
                f"BrainFlow cannot reach the board {self._board} ({code}). Check that it is on, "
                "that the options name it, and that no other program uses it."
            ) from None
        self._losses = LossCounter(self._stream.rate_hz, self._numbering)
        self._window_start: tuple[int, float] | None = None
        return self._stream

    def _receive(self, timeout_s: float) -> None:
        if self._file and self._is_prepared:
            self._poll(timeout_s)  # To reconnect after a silence would play the file a second time.
        else:
            super()._receive(timeout_s)

    def _poll(self, timeout_s: float) -> None:
        deadline = time.perf_counter() + timeout_s
        try:
            while True:  # Pausing first keeps a fast board from taking a whole processor.
                time.sleep(max(0.0, min(POLL_S, deadline - time.perf_counter())))
                if self._session.get_board_data_count():
                    break
                if time.perf_counter() >= deadline:
                    return
            table = self._session.get_board_data()
        except self._library.BrainFlowError as error:
            raise Unreachable(f"BrainFlow says: {error}.") from None
        self._take(table, time.perf_counter())

    def _take(self, table: NDArray[np.float64], arrived_at: float) -> None:
        layout, count = self._layout, table.shape[1]
        numbers, times_s = table[layout["package_num_channel"]], table[layout["timestamp_channel"]]
        lost = self._losses.count(numbers, times_s, overflowed=count >= BUFFER_SAMPLES)
        samples = np.ascontiguousarray(table[layout["eeg_channels"]].T * self._factors, np.float32)
        for start, end in pairwise(sorted({0, *np.flatnonzero(lost).tolist(), count})):
            self._pass(samples[start:end], arrived_at, lost=int(lost[start]))
        self._check_pace(float(times_s[-1]))
        self._received += count
        if self._file and self._received >= self._file.n_samples:
            self._stalled = True
            self._report("stalled", "The playback file has ended. No more samples will come.")

    def _check_pace(self, time_s: float) -> None:
        """Tell once if the samples do not come at the stated rate, which BrainFlow only assumes."""
        first, first_s = self._window_start = self._window_start or (self._next_sample, time_s)
        rate_hz, count = self._stream.rate_hz, self._next_sample - first
        if self._told_pace or count < PACE_WINDOW_S * rate_hz or time_s <= first_s:
            return
        self._window_start, seen_hz = (self._next_sample, time_s), count / (time_s - first_s)
        if not math.isclose(seen_hz, rate_hz, rel_tol=_PACE_TOLERANCE):
            self._told_pace = True
            self._report(
                "wrong_rate",
                f"By their timestamps, samples come at {seen_hz:.0f} Hz, but count as "
                f"{rate_hz:g} Hz. If that is not their true rate, all times and frequencies are "
                "wrong: start again with the option rate.",
            )

    def _disconnect(self) -> None:
        if self._is_prepared:
            self._is_prepared = False
            with suppress(self._library.BrainFlowError):
                self._session.release_session()
