"""One opening of a Pinnacle's port: which model is there, its answers, and its samples."""

import struct
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from stream.errors import InputError, Unreachable
from stream.live import Closing
from stream.rigs.pinnacle.frames import Command, FrameSplitter, Message
from stream.serial_port import open_port, usb_serial_number, write_now

ANSWER_S = 1.0
"""The wait for an answer, where no trigger depends on it."""
PING = Command(2)

# Only these two mean the same to every model. Command 100, for one, asks an amplifier for its
# rate, but makes the 8480-SC stimulate.
_TYPE = Command(8, gives="B")
_REFUSAL, _RESTARTED = 1, 3
_MODELS = {48: "8206-HR", 49: "8401-HR", 50: "8480-SC"}
_BAUD, _WRITE_S = 9600, 0.2
_BUFFER_BYTES = 2**20
_MOST_BATCHES, _MOST_UNASKED = 50_000, 100


class Unit(NamedTuple):
    """What tells one Pinnacle from another."""

    model: str
    serial_number: str | None


class Batch(NamedTuple):
    """The frames of the samples that were read together, and the `perf_counter` of that."""

    frames: list[bytes]
    arrived_at: float


@dataclass(eq=False)
class Request:
    """A command that has been sent, and its answer once there is one."""

    command: Command
    answer: Message | None = None


class Link(Closing):
    """An open port whose model is known. It is never reopened, so it keeps to that one device.

    A thread reads all the time, since answers come among the samples, and since the system holds
    only a moment of those. Any thread may send.

    Parameters
    ----------
    place
        The port.
    expected
        The device that was there before. Any other is refused.

    Attributes
    ----------
    unit : Unit
        The device that answered.
    fault : str or None
        Why the link has ended, once it has.
    unasked : deque of Message
        The latest messages that answered nothing.
    """

    def __init__(self, place: str, expected: Unit | None = None) -> None:
        self.place = place
        self.fault: str | None = None
        self.unasked: deque[Message] = deque(maxlen=_MOST_UNASKED)
        self._waiting: list[Request] = []
        self._batches: deque[Batch] = deque(maxlen=_MOST_BATCHES)
        self._frame_size: int | None = None
        self._is_identified, self._heard_at = False, 0.0
        self._changed, self._writing = threading.Condition(), threading.Lock()
        number = usb_serial_number(place)
        if expected and number and expected.serial_number not in (None, number):
            raise self._swapped(f"has the serial number {number}", expected.serial_number)
        self._port = open_port(place, _BAUD, _WRITE_S, dtr_and_rts=True)  # As the maker does.
        with suppress(AttributeError, NotImplementedError, ValueError):
            self._port.set_low_latency_mode(True)  # Linux only. It saves up to 16 ms.
        with suppress(AttributeError):
            self._port.set_buffer_size(_BUFFER_BYTES)  # Windows only.
        self._reader = threading.Thread(target=self._keep_reading, name="Pinnacle", daemon=True)
        self._reader.start()
        try:
            self.unit = Unit(self.identify(), number)
            if expected and self.unit.model != expected.model:
                raise self._swapped(f"is an {self.unit.model}", f"an {expected.model}")
        except BaseException:
            self.close()
            raise
        self._is_identified = True

    def identify(self) -> str:
        """Return the model. After this, no late answer to an earlier command is still to come."""
        asked_at = time.perf_counter()
        for _ in range(2):  # Half a command from a program that crashed can swallow the first.
            with suppress(Unreachable):
                (code,) = self.ask(_TYPE)
                if code not in _MODELS:
                    raise InputError(
                        f"The Pinnacle on {self.place} is of type {code}, which spikewave cannot "
                        f"drive. Give the port of one of these: {', '.join(_MODELS.values())}."
                    )
                return _MODELS[code]
        if self._heard_at < asked_at:  # A port can die without an error, and work when reopened.
            self.close()
        raise Unreachable(f"No Pinnacle answers on {self.place}. Check the port and the cable.")

    def send(self, command: Command, *values: int) -> Request:
        """Send a command now, or raise `Unreachable`. Give the result to `answer`."""
        request = Request(command)
        with self._writing:
            with self._changed:
                self._check()
                self._waiting.append(request)
            try:
                write_now(self._port, command.frame(*values))
            except OSError as error:
                self._end(f"The port {self.place} failed: {error}.")
                self._check()
        return request

    def answer(self, request: Request, timeout_s: float | None = None) -> tuple[int, ...]:
        """Wait for the values of an answer, by default for `ANSWER_S`, or raise `Unreachable`."""
        with self._changed:
            self._changed.wait_for(
                lambda: request.answer or self.fault, ANSWER_S if timeout_s is None else timeout_s
            )
            if request.answer is None:
                self._waiting.remove(request)
                self._check()
                raise Unreachable(f"The Pinnacle on {self.place} does not answer.")
        (number, values), layout = request.answer, f">{request.command.gives}"
        size = struct.calcsize(layout)
        if number == _REFUSAL or size not in (0, len(values)):
            raise InputError(
                f"The Pinnacle on {self.place} does not know command {request.command.number} as "
                "spikewave uses it. Ask Pinnacle for its current firmware."
            )
        return struct.unpack(layout, values[:size])

    def ask(self, command: Command, *values: int) -> tuple[int, ...]:
        """Send a command, and return the values of its answer."""
        return self.answer(self.send(command, *values))

    @property
    def is_listening(self) -> bool:
        """Samples are being kept for a source."""
        return self._frame_size is not None

    def listen(self, frame_size: int | None) -> None:
        """Keep the samples from now on, whose frames have this many bytes. None keeps none."""
        with self._changed:
            self._frame_size = frame_size
            self._batches.clear()

    def batches(self, timeout_s: float) -> list[Batch]:
        """Wait for samples. Once the link has ended and all are taken, raise `Unreachable`."""
        with self._changed:
            self._changed.wait_for(lambda: self._batches or self.fault, timeout_s)
            if not self._batches:
                self._check()
            return [self._batches.popleft() for _ in range(len(self._batches))]

    def close(self) -> None:
        """Close the port."""
        self._end(f"The Pinnacle on {self.place} does not answer.")
        self._reader.join()

    def _swapped(self, now: str, before: str | None) -> InputError:
        return InputError(
            f"The device on {self.place} now {now}, not {before}. Check which is plugged in where."
        )

    def _check(self) -> None:
        if self.fault:
            raise Unreachable(self.fault) from None

    def _end(self, cause: str) -> None:
        with self._changed:
            self.fault = self.fault or cause
            self._changed.notify_all()

    def _keep_reading(self) -> None:
        splitter, port = FrameSplitter(), self._port
        try:
            while not self.fault:
                if data := port.read(1):
                    while len(data) < _BUFFER_BYTES and (waiting := port.in_waiting):
                        data += port.read(waiting)
                    self._heard_at = time.perf_counter()
                    self._take(*splitter.split(data))
        except Exception as error:  # pyserial lets those of termios through, which are no OSError.
            self._end(f"The port {self.place} failed: {error}.")
        # At once, because Linux gives a device another name if its old one is still open.
        with self._writing, suppress(OSError):
            port.close()

    def _take(self, frames: list[bytes], messages: list[Message]) -> None:
        with self._changed:
            if wanted := [frame for frame in frames if len(frame) == self._frame_size]:
                self._batches.append(Batch(wanted, self._heard_at))
            for message in messages:
                self._match(message)
            if wanted or messages:
                self._changed.notify_all()

    def _match(self, message: Message) -> None:
        """Give a message to the oldest request that it can answer."""
        if message.number == _RESTARTED and self._is_identified:
            self._end(f"The Pinnacle on {self.place} has restarted.")
        for request in self._waiting:
            if message.number in (request.command.number, _REFUSAL):
                request.answer = message
                self._waiting.remove(request)
                return
        self.unasked.append(message)
