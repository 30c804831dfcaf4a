"""The monitor's routes, and who may use them.

Pages ask for what they show, so a slow one holds up only itself.
"""

import asyncio
import importlib
import ipaddress
import secrets
import socket
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

import msgspec
import numpy as np
from aiohttp import web

from online.monitor.board import Board
from online.monitor.display import Filters
from online.monitor.history import LiveSignal
from online.monitor.messages import Action, Arm, Disarm, Mark, Missed, Time, View
from stream.errors import InputError, RunError
from stream.output import write_text

HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """The token is the first part of the path. On loopback, a page without it can only look."""

    def __init__(self, url: str, *, is_public: bool) -> None:
        parts = urlsplit(url)
        self._token, self._is_public = parts.path.strip("/").encode(), is_public
        self._names = {"localhost", parts.hostname}
        if is_public:
            self._names |= {socket.gethostname().lower() + ending for ending in ("", ".local")}

    def has_token(self, token: str) -> bool:
        """Tell whether this is the run's token."""
        return secrets.compare_digest(token.encode(errors="replace"), self._token)

    def objection(self, method: str, headers: Mapping[str, str], token: str) -> str | None:
        """Return why a request is refused, if it is."""
        host = headers.get("Host", "")
        if not self._is_ours(host):
            return "This is not a name of the monitor's machine."
        if headers.get("Origin", f"http://{host}") != f"http://{host}":
            return "The request comes from another site."
        if (token or self._is_public or method not in ("GET", "HEAD")) and not self.has_token(
            token
        ):
            return "This needs the address that the run printed."
        return None

    def _is_ours(self, host: str) -> bool:
        """Any other name may be a site that points its own name here. Any port may be a tunnel."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name).is_loopback or self._is_public
        except ValueError:
            return False


_PAGE = Path(__file__).with_name("page")
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_MOST_BYTES = 16_384
_MOST_ACTIONS_PER_S = 30
_GOODBYE_S = 0.6
_QUEUED = 64

_Hertz = Annotated[float, msgspec.Meta(ge=0, le=1e4)]


class _FrameQuery(msgspec.Struct):
    span_s: Annotated[float, msgspec.Meta(ge=0.5, le=120)] = 10.0
    bins: Annotated[int, msgspec.Meta(ge=10, le=2500)] = 1000
    end_s: Time | None = None
    columns: str = ""
    high_pass_hz: _Hertz = 0.0
    low_pass_hz: _Hertz = 0.0
    notch_hz: _Hertz = 0.0
    spectrogram: int | None = None
    """The column to make one of."""


class _ListQuery(msgspec.Struct):
    subject: str | None = None
    show: str = "all"
    page: Annotated[int, msgspec.Meta(ge=0)] = 0
    at_s: Time | None = None


class _TimelineQuery(msgspec.Struct):
    of: Literal["run", "day"] = "run"


class Server:
    """Everything here runs on one event loop."""

    def __init__(self, guard: Guard, tell: Callable[[object], None]) -> None:
        self._guard, self._tell = guard, tell
        self.board: Board | None = None
        self.asked_at = -np.inf
        self._exported = 0
        self._second, self._actions = 0, 0
        self._files = {
            path.name: path.read_bytes() for path in _PAGE.iterdir() if path.suffix in TYPES
        }

    def application(self) -> web.Application:
        """Return the routes: each with the token before it, and without."""
        app = web.Application(client_max_size=_MOST_BYTES)
        for path in ("/{name:[^/]*}", "/{token}/{name:[^/]*}"):
            app.router.add_route("*", path, self._handle)
        return app

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        token, name = request.match_info.get("token", ""), request.match_info["name"]
        if not token and self._guard.has_token(name):
            raise web.HTTPFound(f"/{name}/", headers=HEADERS)
        if objection := self._guard.objection(request.method, request.headers, token):
            return _text(403, objection)
        if request.method == "GET" and (name or "index.html") in self._files:
            name = name or "index.html"
            kind = TYPES[Path(name).suffix]
            return web.Response(
                body=self._files[name], content_type=kind, charset="utf-8", headers=HEADERS
            )
        if self.board is None:
            return _text(503, "Waiting for the stream.")
        self.asked_at = time.monotonic()
        try:
            if (request.method, name) == ("POST", "action"):
                return self._act(self.board, msgspec.json.decode(await request.read(), type=Action))
            if request.method == "GET":
                return self._answer(self.board, name, dict(request.query), can_act=bool(token))
        except (msgspec.MsgspecError, ValueError) as error:
            return _text(400, f"The request is wrong: {error}")
        except RunError as error:
            return _text(500, str(error))
        return _text(405, "That is not allowed here.")

    def _answer(
        self, board: Board, name: str, query: dict[str, str], *, can_act: bool
    ) -> web.Response:
        setup = board.setup
        match name:
            case "setup":
                # Loaded by the first filter, it would hold up every page, and Disarm, for a second.
                threading.Thread(
                    target=importlib.import_module, args=["scipy.signal"], daemon=True
                ).start()
                names = ("title", "can_arm", "policies", "in_dry_run", "is_recorded", "duration_s")
                about = vars(setup.info) | {name: getattr(setup, name) for name in names}
                about["filter_rate_hz"] = board.signal.rate_hz
                return _json(about | {"members": list(setup.members.items()), "can_act": can_act})
            case "frame":
                asked = msgspec.convert(query, _FrameQuery, strict=False)
                return web.Response(body=_frame(board, asked), headers=HEADERS)
            case "episodes":
                listed = msgspec.convert(query, _ListQuery, strict=False)
                return _json(board.listing(listed.subject, listed.show, listed.page, listed.at_s))
            case "timeline":
                is_day = msgspec.convert(query, _TimelineQuery).of == "day"
                return _json(board.timeline(is_day=is_day))
            case "clock":
                return _json(board.clock.steps)
            case "labels.csv":
                self._exported = board.state.marks_made if can_act else self._exported
                attached = {"Content-Disposition": 'attachment; filename="marks.labels.csv"'}
                return web.Response(
                    text=board.state.labels_csv(),
                    content_type="text/csv",
                    headers=HEADERS | attached,
                )
        return _text(404, "There is no such page.")

    def _act(self, board: Board, action: Action) -> web.Response:
        if getattr(action, "subject", None) not in (None, *board.setup.members):
            raise ValueError("there is no such animal")
        if isinstance(action, Mark) and action.id not in board.state.episodes:
            raise ValueError("there is no such episode")
        if isinstance(action, Missed) and action.end_s <= action.start_s:
            raise ValueError("it ends before it starts")
        if isinstance(action, Arm) and (
            not board.setup.can_arm or board.state.stream in ("finished", "failed")
        ):
            return _text(409, "There is no stimulator to arm.")
        second = int(time.monotonic())
        self._second, self._actions = second, 1 + self._actions * (second == self._second)
        is_needed = isinstance(action, Disarm) and any(
            a.armed for a in board.state.animals.values()
        )
        if self._actions > _MOST_ACTIONS_PER_S // (1 + isinstance(action, View)) and not is_needed:
            return _text(429, "Too many changes at once.")
        self._tell(action)
        return _text(202, "")

    def take(self, kind: str, content: Any) -> None:
        """Take a message from the run."""
        if kind == "setup":
            self.board = Board(content)
        elif self.board and kind == "events":
            self.board.add_events(content)
        elif self.board and kind == "earlier":
            self.board.state.recall(content)
            self._exported = self.board.state.marks_made
        elif self.board and kind == "clock":
            self.board.clock.observe(*content)
        elif self.board and kind == "evidence":
            self.board.evidence.add(*content)
            self.board.reach(content[0][-1])
        elif self.board and isinstance(self.board.signal, LiveSignal):
            first, setup = content[0], self.board.setup
            samples = np.frombuffer(content[1], np.float32).reshape(-1, len(setup.info.channels))
            self.board.signal.add(first, samples)
            self.board.reach((first + len(samples)) / setup.info.rate_hz)

    def rescue_marks(self) -> None:
        """Save marks that are in no log, and were not exported."""
        board = self.board
        if board and not board.setup.keeps_marks and board.state.marks_made > self._exported:
            path = Path(time.strftime("marks-%Y%m%d-%H%M%S.labels.csv")).absolute()
            try:
                write_text(path, board.state.labels_csv())
                self._tell(f"The marks had not been exported, and are saved as {path}.")
            except RunError as error:
                self._tell(f"The marks could not be saved. {error}")


def _frame(board: Board, asked: _FrameQuery) -> bytes:
    columns = sorted({int(each) for each in asked.columns.split(",") if each})
    if not {*columns, asked.spectrogram or 0} <= set(range(len(board.setup.info.channels))):
        raise ValueError("there is no such channel")
    filters = Filters(asked.high_pass_hz, asked.low_pass_hz, asked.notch_hz)
    return board.frame(asked.end_s, asked.span_s, asked.bins, columns, filters, asked.spectrogram)


def _text(status: int, text: str) -> web.Response:
    return web.Response(status=status, text=text, headers=HEADERS)


def _json(content: object) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(content), content_type="application/json", headers=HEADERS
    )


def run_server(
    listener: socket.socket, url: str, is_public: bool, inbox: Any, replies: Any
) -> None:
    """Serve until the run closes `inbox`."""

    def tell(message: object) -> None:
        with suppress(OSError):
            replies.send(message)

    try:
        asyncio.run(_serve(Server(Guard(url, is_public=is_public), tell), listener, inbox))
    except (InputError, RunError) as error:
        tell(str(error))


async def _serve(server: Server, listener: socket.socket, inbox: Any) -> None:
    loop, room = asyncio.get_running_loop(), threading.Semaphore(_QUEUED)
    messages: asyncio.Queue[Any] = asyncio.Queue()

    def receive() -> None:
        with suppress(EOFError, OSError):
            while room.acquire():
                kind, content = inbox.recv()
                content = (content, inbox.recv_bytes()) if kind == "samples" else content
                loop.call_soon_threadsafe(messages.put_nowait, (kind, content))
        loop.call_soon_threadsafe(messages.put_nowait, None)

    runner = web.AppRunner(server.application(), access_log=None, shutdown_timeout=0.1)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    threading.Thread(target=receive, daemon=True).start()
    while message := await messages.get():
        server.take(*message)
        room.release()
        await asyncio.sleep(0)
    server.rescue_marks()
    if time.monotonic() - server.asked_at < 2:
        await asyncio.sleep(_GOODBYE_S)
    await runner.cleanup()
    if server.board:
        server.board.signal.close()
