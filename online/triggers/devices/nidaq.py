"""A counter or a digital line of a National Instruments board.

Calls into the driver have no time limit, so a thread of ours makes them all, and detection waits
for it only briefly. A trigger finds its task prepared. It never waits for a board to come back.
"""

import re
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import ClassVar

from online.events import TriggerEvent
from online.triggers.devices.protocol import TIMEOUT_S, Device, DeviceError, Options, whole_number
from online.triggers.devices.pulses import PATIENT_S, PulseTimer
from stream.errors import InputError, notice
from stream.rigs.nidaq.driver import Board, cause_of

CHECK_EVERY_S = 1.0
_PLACE = re.compile(r"/?([^/]+)/(ctr\d+|port\d+/line\d+)", re.IGNORECASE)
_LOW_S = 1e-4
"""A counter wants a low time too, and may wait that long before a pulse."""
_FINISH_S = 0.05


def _split_place(place: str) -> tuple[str, str]:
    """Return the board, and its output in one spelling."""
    if not (found := _PLACE.fullmatch(place)):
        raise InputError(
            f"nidaq:{place} does not name one output. Give a counter, such as nidaq:Dev1/ctr0, or "
            "a digital line, such as nidaq:Dev1/port0/line0."
        )
    return found[1], re.sub(r"\d+", lambda digits: str(int(digits[0])), found[2].lower())


class _Counter:
    """A pulse that the board ends by itself. Committing the task leaves a trigger little to do."""

    def __init__(self, board: Board, output: str, pulse_s: float) -> None:
        self._board, constants = board, board.nidaqmx.constants
        remedy = "If its counters cannot make pulses, give a digital line such as port0/line0."
        with board.new_task(remedy) as self.task:
            channel = self.task.co_channels.add_co_pulse_chan_time(
                f"{board.name}/{output}",
                idle_state=constants.Level.LOW,
                low_time=_LOW_S,
                high_time=pulse_s,
            )
            self.task.timing.cfg_implicit_timing(constants.AcquisitionType.FINITE, 1)
            self.task.control(constants.TaskMode.TASK_COMMIT)
            self.how = f"on {channel.co_pulse_term}, timed by the board"

    def switch_on(self) -> None:
        self.task.start()

    def switch_off(self) -> None:
        with suppress(self._board.Error):
            self.task.wait_until_done(_FINISH_S)
        self.task.stop()

    def check(self) -> None:
        self.task.is_task_done()


class _DigitalLine:
    """A level that stays as it was last written."""

    how = "timed by this computer"

    def __init__(self, board: Board, output: str, pulse_s: float) -> None:
        with board.new_task("Check that it has this line, and can write to it.") as self.task:
            self.task.do_channels.add_do_chan(f"{board.name}/{output}")
            self.switch_off()
            self.task.start()

    def switch_on(self) -> None:
        self._write(high=True)

    def switch_off(self) -> None:
        self._write(high=False)

    def check(self) -> None:
        if not self._is_high:
            self.switch_off()

    def _write(self, *, high: bool) -> None:
        self._is_high = high
        self.task.write(high, timeout=TIMEOUT_S)


class NidaqOutput(Device):
    """One output. It is checked every second, and set up anew when its board has come back."""

    OPTIONS = ("pulse_ms",)
    PORT_OPTIONS: ClassVar[dict[str, str | None]] = {"pulse_ms": "10"}
    ANSWERS = True

    def __init__(self, place: str, options: Options) -> None:
        board, self._name = _split_place(place)
        self._pulse_s = whole_number("pulse_ms", options.get("pulse_ms", "10"), 1, 60_000) / 1000
        self._board, self._is_counter = Board(board), self._name.startswith("ctr")
        self._output: _Counter | _DigitalLine | None = None
        self._how = self._prepared().how
        if not self._is_counter:
            notice(
                f"{board}/{self._name} is a digital line, so this computer must end each pulse. If "
                "it crashes during one, the line stays high. Prefer a counter, such as ctr0, or "
                "a stimulator that reacts only to the rising edge."
            )
        self._fault: str | None = None
        self._closing = threading.Event()
        self._jobs: SimpleQueue[tuple[Callable[[], object], Future[None]] | None] = SimpleQueue()
        self._pulses = PulseTimer[str](board, self._end_pulse)
        for work in (self._do_jobs, self._keep_checking):
            threading.Thread(target=work, name=f"NI {place}", daemon=True).start()

    @classmethod
    def identity(cls, place: str) -> Hashable:
        """Return the same for all spellings of one output."""
        board, output = _split_place(place)
        return cls, board.lower(), output

    def outputs(self, line: None) -> list[str]:
        """Name the counter or the line."""
        return [self._name]

    def describe(self, line: None) -> str:
        """Return the pulse's length, who times it, and a counter's pin."""
        return f"{self._name} gives a pulse of {1000 * self._pulse_s:g} ms, {self._how}"

    def busy_s(self, line: None) -> float:
        """Return the length of the pulse."""
        return self._pulse_s

    def objection(self, line: None) -> str | None:
        """Refuse from when the board has failed until it has been set up again."""
        return self._fault

    def fire(self, line: None, event: TriggerEvent) -> None:
        """Start a pulse, unless the board is gone or busy, or the last pulse is still on."""
        if self._fault:
            raise DeviceError(self._fault)
        deadline = time.perf_counter() + TIMEOUT_S
        with self._pulses.pulse(self._name, self._pulse_s):
            self._ask(partial(self._start_pulse, deadline), deadline - time.perf_counter())

    def close(self) -> None:
        """End a pulse that is on, leave the output low, and release it."""
        if self._closing.is_set():
            return
        self._closing.set()
        self._pulses.close()
        self._jobs.put((self._finish, finished := Future[None]()))
        self._jobs.put(None)
        with suppress(DeviceError, TimeoutError):
            finished.result(PATIENT_S)

    def _end_pulse(self, name: str, timeout_s: float) -> None:
        try:
            self._ask(self._switch_off, timeout_s)
        except DeviceError:  # The line may be high, so a new task tries at once.
            self._ask(self._switch_off, timeout_s)

    def _keep_checking(self) -> None:
        while not self._closing.wait(CHECK_EVERY_S):
            try:
                self._board.look_for()  # That may be slow, so no trigger queues behind it.
            except InputError:
                self._fault = f"{self._board.name} is gone; check its cable and its power"
                self._jobs.put((self._release, Future()))
                continue
            with suppress(DeviceError):
                self._ask(self._check, PATIENT_S)

    def _ask(self, job: Callable[[], object], timeout_s: float) -> None:
        """Have the driver's thread do a job. One that has not begun in time is never done."""
        self._jobs.put((job, outcome := Future[None]()))
        try:
            outcome.result(timeout_s)
        except TimeoutError:
            outcome.cancel()
            self._fault = f"{self._board.name} does not answer"
            raise DeviceError(self._fault) from None

    # All that follows runs on the driver's thread, once the constructor has returned.

    def _do_jobs(self) -> None:
        for job, outcome in iter(self._jobs.get, None):
            if outcome.set_running_or_notify_cancel():
                try:
                    job()
                except Exception as error:  # Whatever it is, this thread must still end pulses.
                    self._fault = f"{self._board.name} failed: {cause_of(error)}"
                    self._release()
                    outcome.set_exception(DeviceError(self._fault))
                else:
                    outcome.set_result(None)

    def _prepared(self) -> _Counter | _DigitalLine:
        if self._output is None:
            kind = _Counter if self._is_counter else _DigitalLine
            self._output = kind(self._board, self._name, self._pulse_s)
        return self._output

    def _start_pulse(self, deadline: float) -> None:
        if self._output is None or time.perf_counter() > deadline:
            raise DeviceError("it was not ready in time")
        self._output.switch_on()
        if time.perf_counter() > deadline:
            self._output.switch_off()
            raise DeviceError("it answered late, so the pulse was cut short")

    def _switch_off(self) -> None:
        self._prepared().switch_off()

    def _check(self) -> None:
        if not self._closing.is_set():
            self._prepared().check()
            self._fault = None

    def _finish(self) -> None:
        if not self._is_counter:
            self._switch_off()
        self._release()

    def _release(self) -> None:
        output, self._output = self._output, None
        self._board.release(output and output.task)
