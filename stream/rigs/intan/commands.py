"""The command port of Intan's RHX software, which a source and a stimulator share.

RHX serves one client, and once that has left it listens again only when a person presses Connect.
So the connection is kept through every trouble that allows it.

RHX says nothing when a command succeeds, and its replies and errors have no terminator. So every
command is followed by a question for the run mode, whose four possible answers mark the end.
"""

import math
import re
import socket
import struct
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress

from stream.address import resolved_endpoint
from stream.errors import InputError, Unreachable, notice
from stream.live import Closing
from stream.rigs.sharing import shared

COMMAND_PORT = 5000
ANSWER_S = 5.0
"""RHX answers from the thread that draws its window, and redraws that after each setting."""
CONNECT_S = 2.0
GREETING_S = 1.0
UNWATCHED_S = 3.0
"""In less time than this, nobody can stop RHX, edit a stimulus and start it again."""

_ASK_MODE = "get RunMode;"
_MODE = re.compile(r"Return: RunMode (Stop|Run|Record|Trigger)")
_VALUE = re.compile(r"Return: \S+ (\S+)\s*$")
_PLACE = re.compile(r"([\w-]{1,63}(?:\.[\w-]{1,63})*)(?::(.*))?", re.ASCII)
_WRITE_BYTES = 1200
"""RHX takes whatever has arrived for whole commands, so a write must fit into one packet."""
_MOST_TEXT = 2**16
_KEEPALIVE_S = 10
_PRESS_CONNECT = "In RHX, open Network > Remote TCP Control, and press Connect under Commands."


def port_number(text: str, what: str) -> int:
    """Read a TCP port from an address."""
    if not re.fullmatch(r"[0-9]{1,5}", text) or not 0 < int(text) < 2**16:
        raise InputError(f"The {what} is {text!r}. Give a whole number from 1 to 65535.")
    return int(text)


def split_place(place: str) -> tuple[str, int]:
    """Split `HOST` or `HOST:PORT` into the host and the command port."""
    if not (found := _PLACE.fullmatch(place)):
        raise InputError(
            f"{place!r} does not name the computer that runs RHX. Give intan:HOST or "
            "intan:HOST:PORT, such as intan:127.0.0.1."
        )
    return found[1], COMMAND_PORT if found[2] is None else port_number(found[2], "command port")


def identity_of(place: str) -> Hashable:
    """Return something that is equal for all names of one RHX."""
    host, port = split_place(place)
    return "intan", *resolved_endpoint(f"{host}:{port}")


class CommandPort(Closing):
    """The connection to one RHX. Any thread may use it, and every failure is `Unreachable`.

    Attributes
    ----------
    mode : str
        The run mode last heard: "Stop", "Run", "Record" or "Trigger".
    heard_at : float
        When RHX last answered or sent samples, by `time.perf_counter`.
    fault : str or None
        Why the last exchange failed, until one succeeds.
    connections : int
        How many have been made.
    revision : int
        Goes up whenever somebody may have edited a stimulus, which needs RHX to be stopped.
    on_joining : list
        Functions that a source calls each time that its samples begin.
    """

    def __init__(self, place: str) -> None:
        self.host, self._port = split_place(place)
        self.name = f"Intan RHX at {self.host}:{self._port}"
        self.mode, self.heard_at = "Stop", -math.inf
        self.fault: str | None = None
        self.connections = self.revision = 0
        self.on_joining: list[Callable[[], None]] = []
        self._socket: socket.socket | None = None
        self._lock = threading.RLock()
        self._text, self._answers_owed = "", 0
        self._is_local = self._needs_semicolon = self._has_withdrawn = False

    @property
    def is_connected(self) -> bool:
        """The connection is not known to be broken."""
        return self._socket is not None

    def connect(self) -> None:
        """Connect, unless the connection still stands."""
        with self._turn(ANSWER_S):
            with suppress(Unreachable):
                self._receive(0.0)
            if self._socket is None:
                self._open()
                self._greet()

    def close(self) -> None:
        """Disconnect."""
        with self._lock:
            if self._socket is not None:
                self._socket.close()
            self._socket, self._text, self._answers_owed = None, "", 0

    def ask_mode(self) -> str:
        """Return the run mode."""
        with self._turn(ANSWER_S) as deadline:
            self._exchange(_ASK_MODE, deadline)
            return self.mode

    def get(self, names: Sequence[str]) -> list[str | None]:
        """Return the values of some parameters in lower case, with None for any that RHX lacks."""
        replies = self.tell([f"get {name}" for name in names])
        return [found[1].lower() if (found := _VALUE.search(text)) else None for text in replies]

    def tell(self, commands: Sequence[str]) -> list[str]:
        """Send commands, and return what RHX says to each. That is nothing if one succeeds."""
        texts, replies = [f"{command};{_ASK_MODE}" for command in commands], []
        size = _WRITE_BYTES // max(map(len, texts), default=1)
        for first in range(0, len(texts), size):
            with self._turn(ANSWER_S) as deadline:
                replies += self._exchange("".join(texts[first : first + size]), deadline)
        return replies

    def amplifier_channels(self) -> list[str]:
        """Name the channels of all headstages, in the order in which RHX sends their samples."""
        ports = "ABCDEFGH"
        counts = self.get([f"{port}.NumberAmplifierChannels" for port in ports])
        return [
            f"{port}-{number:03}"
            for port, count in zip(ports, counts, strict=True)
            for number in range(int(count or 0))
        ]

    @contextmanager
    def starting(self) -> Iterator[None]:
        """Start the controller, and let nothing else be sent during the `with` block.

        RHX puts off any command that it reads together with this one until the controller stops.
        So the block should last until samples show that it has been read.
        """
        with self._turn(ANSWER_S):
            self._send("set RunMode run;")
            yield

    def note_sign_of_life(self) -> None:
        """Note that RHX has just answered, or sent samples that follow on from the last."""
        now = time.perf_counter()
        if self.mode == "Stop" or now - self.heard_at > UNWATCHED_S:
            self.revision += 1
        self.heard_at = now

    def press_key(self, key: str, revision: int, timeout_s: float) -> None:
        """Pulse a stimulation key within `timeout_s` or not at all, if `revision` is still current.

        The pulse is sent only to an RHX that has just answered. It goes without its semicolon, so
        that if RHX freezes before reading it, more text can still spoil the name of the key.
        """
        with self._turn(timeout_s) as deadline:
            self._exchange(_ASK_MODE, deadline)
            self._require_running()
            if revision != self.revision:
                raise Unreachable("The stimuli in RHX may have changed, and are being read again.")
            if time.perf_counter() > deadline:
                raise Unreachable(f"{self.name} answers too slowly.")
            self._has_withdrawn = False
            self._send(
                f"{_ASK_MODE}execute ManualStimTriggerPulse {key}{';' * self._needs_semicolon}"
            )
            try:
                self._collect(deadline)
            except BaseException:
                self._withdraw()
                raise
            self._require_running()
            with suppress(Unreachable):  # The pulse has been read. Only an error can follow.
                self._send(_ASK_MODE)
                self._text = self._collect(deadline)[0]
            if self._text and not self._answers_owed:
                raise Unreachable(f"RHX answered {self._text[:80]!r}.")

    def _require_running(self) -> None:
        if self.mode == "Stop":
            raise Unreachable("RHX is stopped. Press Run or Record in it.")

    def _withdraw(self) -> None:
        if self._socket is not None and not self._needs_semicolon:
            self._has_withdrawn = True
            self._send("-withdrawn;")
        if self._socket is not None and (self._needs_semicolon or not self._is_local):
            # A network that comes back would deliver the pulse. A reset discards what is unsent.
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            raise self._broken("was disconnected, so that an unanswered trigger cannot fire late")

    @contextmanager
    def _turn(self, timeout_s: float) -> Iterator[float]:
        deadline = time.perf_counter() + timeout_s
        if not self._lock.acquire(timeout=timeout_s):
            raise Unreachable(f"{self.name} is busy with another command.")
        try:
            yield deadline
        finally:
            self._lock.release()

    def _open(self) -> None:
        try:
            self._socket = opened = socket.create_connection((self.host, self._port), CONNECT_S)
            opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            if (idle := getattr(socket, "TCP_KEEPIDLE", None)) is not None:
                opened.setsockopt(socket.IPPROTO_TCP, idle, _KEEPALIVE_S)
            self._is_local = opened.getpeername()[0] == opened.getsockname()[0]
        except OSError as error:
            raise self._broken(f"accepts no connection ({error.strerror or error})") from None
        self.connections += 1
        self.revision += 1

    def _greet(self) -> None:
        """Find out whether RHX obeys a command that lacks its semicolon, as version 3.3 does."""
        self._needs_semicolon = False
        self._send(_ASK_MODE.removesuffix(";"))
        self._answers_owed = 1
        try:
            self._collect(time.perf_counter() + GREETING_S)
        except Unreachable:
            self._needs_semicolon = True
            self._send(";")
            self._collect(time.perf_counter() + ANSWER_S)

    def _exchange(self, text: str, deadline: float) -> list[str]:
        """Send text, and return what comes before each run mode. Late answers are dropped first."""
        if self._answers_owed:
            self._collect(deadline)
        self._receive(0.0)
        self._text = ""  # RHX also sends us the errors of its own buttons.
        self._send(text)
        return self._collect(deadline)

    def _collect(self, deadline: float) -> list[str]:
        is_over = False
        while len(parts := _MODE.split(self._text)) <= 2 * self._answers_owed:
            if is_over:
                self.fault = (
                    f"{self.name} does not answer. Check that the port is the one under Commands, "
                    "and restart RHX if this lasts."
                )
                raise Unreachable(self.fault)
            left_s = deadline - time.perf_counter()
            self._receive(max(0.0, left_s))
            is_over = left_s <= 0
        replies, self._answers_owed = parts[: 2 * self._answers_owed : 2], 0
        self._text, self.mode, self.fault = parts[-1], parts[-2], None
        self.note_sign_of_life()
        return replies

    def _send(self, text: str) -> None:
        connection = self._connection()
        self._answers_owed += text.count(_ASK_MODE)
        try:
            connection.settimeout(0.0)
            connection.sendall(text.encode("ascii"))
        except OSError:
            raise self._broken("has closed the connection") from None

    def _receive(self, timeout_s: float) -> None:
        connection = self._connection()
        try:
            connection.settimeout(timeout_s)
            data = connection.recv(_MOST_TEXT)
        except (TimeoutError, BlockingIOError):
            return
        except OSError:
            data = b""
        if not data:
            raise self._broken("has closed the connection")
        self._text = (self._text + data.decode("latin-1"))[-_MOST_TEXT:]
        if self._has_withdrawn and "Unrecognized command" in self._text:
            self._has_withdrawn = False  # RHX has read the withdrawal apart from the pulse.
            notice(
                f"{self.name} had already read the last failed trigger when it was withdrawn. "
                "That stimulus was probably given, and late. Check it in RHX's recording."
            )

    def _connection(self) -> socket.socket:
        if self._socket is None:
            raise Unreachable(self.fault or f"{self.name} is not connected.")
        return self._socket

    def _broken(self, what: str) -> Unreachable:
        self.close()
        self.fault = f"{self.name} {what}. {_PRESS_CONNECT}"
        return Unreachable(self.fault)


def command_port(place: str) -> AbstractContextManager[CommandPort]:
    """Use this process's one `CommandPort` for an RHX. It may have yet to connect."""
    return shared(identity_of(place), lambda: CommandPort(place))
