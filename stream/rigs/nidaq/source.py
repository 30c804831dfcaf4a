"""The analogue inputs of a board, read continuously on its own clock."""

import math
import re
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.address import split_options
from stream.errors import InputError, Unreachable, notice, unknown
from stream.info import StreamInfo, check_limits
from stream.live import STALL_S
from stream.rigs.nidaq.driver import Board, cause_of
from stream.rigs.source import RigSource

BUFFER_S = 10.0
"""The driver keeps this much signal for a computer that is held up."""
READ_EVERY_S = 0.005
_TIMED_OUT, _OVERRUNS = -200284, (-200279, -200361, -200010)
_TERMINALS = {"diff": "DIFF", "rse": "RSE", "nrse": "NRSE", "pseudodiff": "PSEUDO_DIFF"}
_INPUTS = re.compile(r"ai(\d{1,3})(?:[:-](?:ai)?(\d{1,3}))?")
_EXAMPLE = "nidaq:Dev1/ai0:3?gain=1000"


def _split_place(place: str) -> tuple[str, list[str]]:
    """Split "Dev1/ai0:1,ai5" into the board, and the name of each input."""
    board, _, rest = place.strip("/").partition("/")
    inputs: list[str] = []
    for part in rest.lower().split(","):
        if not (found := _INPUTS.fullmatch(part.strip().removeprefix(f"{board.lower()}/"))):
            raise InputError(
                f"nidaq:{place} does not name analogue inputs of one board. Give the board and "
                f"its inputs, such as {_EXAMPLE} or nidaq:Dev1/ai0,ai4?gain=1000."
            )
        first, last = int(found[1]), int(found[2] or found[1])
        step = 1 if last >= first else -1
        inputs += [f"ai{number}" for number in range(first, last + step, step)]
    if len(set(inputs)) < len(inputs):
        raise InputError(f"nidaq:{place} names an input twice. Give each once.")
    return board, inputs


def _positive(name: str, text: str) -> float:
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise InputError(f"The option {name} is {text!r}. Give a number above 0.")


def _gains(text: str | None, inputs: Sequence[str]) -> NDArray[np.float64]:
    if text is None:
        raise InputError(
            "A board sees only volts, so it needs the amplifier's gain. Add it to the address, as "
            f"in {_EXAMPLE}, where 1 mV at the electrode gives 1 V at the board."
        )
    gains = [_positive("gain", part) for part in text.split(",")]
    if len(gains) not in (1, len(inputs)):
        raise InputError(
            f"The option gain is {text!r}. Give one gain for all, or one for each of the "
            f"{len(inputs)} inputs."
        )
    return np.array(gains)


class NidaqSource(RigSource):
    """The source `nidaq:DEVICE/CHANNELS?gain=G`.

    Parameters
    ----------
    place
        The board and its inputs, such as "Dev1/ai0:3?gain=1000". Further options are `rate` in Hz,
        `range` in volts, `terminal` and `names`.
    wait_s
        The longest wait for the board, in seconds.
    unit
        Not used: the board measures volts.
    """

    def __init__(self, place: str, wait_s: float = 0.0, unit: str | None = None) -> None:
        place, options = split_options(place, ["gain", "rate", "range", "terminal", "names"])
        board, self._inputs = _split_place(place)
        self._microvolts_per_volt = 1e6 / _gains(options.get("gain"), self._inputs)
        self._range_v = _positive("range", options.get("range", "5"))
        self._terminal = options["terminal"].lower() if "terminal" in options else None
        if self._terminal not in (None, *_TERMINALS):
            raise unknown("terminal", str(self._terminal), list(_TERMINALS))
        names = options["names"].split(",") if "names" in options else self._inputs
        if len(names) != len(self._inputs) or not all(names):
            raise InputError(
                f"The option names is {options['names']!r}. Give one name for each of the "
                f"{len(self._inputs)} inputs, with commas between."
            )
        self._wanted = StreamInfo(_positive("rate", options.get("rate", "1000")), names)
        check_limits(self._wanted)
        self._board, self._read_at = Board(board), -math.inf
        self._task: Any = None
        super().__init__(f"The NI board {board}", wait_s)
        if not math.isclose(self.info.rate_hz, self._wanted.rate_hz, rel_tol=1e-6):
            notice(
                f"{board} cannot sample at {self._wanted.rate_hz:g} Hz. It samples at "
                f"{self.info.rate_hz:.7g} Hz, and all times follow that rate."
            )
        if self._terminal is None:
            notice(
                f"{board} reads its inputs as terminal={self._terminal_used}, its own default. If "
                "they are wired otherwise, the signal is wrong. Add the terminal to the address."
            )

    def _connect(self) -> StreamInfo:
        board, constants = self._board, self._board.nidaqmx.constants
        terminal = constants.TerminalConfiguration[_TERMINALS.get(self._terminal or "", "DEFAULT")]
        remedy = "Check the inputs, rate, range and terminal against the board's specifications."
        with board.new_task(remedy) as task:
            channels = [
                task.ai_channels.add_ai_voltage_chan(
                    f"{board.name}/{name}",
                    terminal_config=terminal,
                    min_val=-self._range_v,
                    max_val=self._range_v,
                )
                for name in self._inputs
            ]
            task.timing.cfg_samp_clk_timing(
                self._wanted.rate_hz,
                sample_mode=constants.AcquisitionType.CONTINUOUS,
                samps_per_chan=round(BUFFER_S * self._wanted.rate_hz),
            )
            self._reader = board.nidaqmx.stream_readers.AnalogMultiChannelReader(task.in_stream)
            task.start()
            rate_hz = task.timing.samp_clk_rate
            # The default can differ between the inputs of one board.
            used = {channel.ai_term_cfg.name for channel in channels}
            self._terminal_used = " and ".join(w for w, name in _TERMINALS.items() if name in used)
        self._task = task
        return StreamInfo(rate_hz, self._wanted.channels)

    def _poll(self, timeout_s: float) -> None:
        if (pause_s := self._read_at + READ_EVERY_S - time.perf_counter()) > 0:
            time.sleep(min(pause_s, timeout_s))
            if (timeout_s := timeout_s - pause_s) < 0:
                return
        volts = None
        try:
            # Only one sample is waited for, so that a time-out never leaves a read half done.
            volts = self._read(1, timeout_s)
            if waiting := self._task.in_stream.avail_samp_per_chan:
                volts = np.hstack([volts, self._read(waiting, STALL_S)])
        except self._board.Error as error:
            code = getattr(error, "error_code", None)
            if code == _TIMED_OUT and volts is None:
                return
            overrun = "This computer did not keep up, and the board's buffer ran over."
            raise Unreachable(overrun if code in _OVERRUNS else f"{cause_of(error)}.") from None
        self._read_at = time.perf_counter()
        samples = np.ascontiguousarray(volts.T * self._microvolts_per_volt, np.float32)
        self._pass(samples, self._read_at)

    def _read(self, count: int, timeout_s: float) -> NDArray[np.float64]:
        volts = np.empty((len(self._inputs), count))
        self._reader.read_many_sample(volts, count, max(0.0, timeout_s))
        return volts

    def _disconnect(self) -> None:
        self._board.release(self._task)
        self._task = None
