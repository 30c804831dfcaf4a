"""The review's page, and the server behind it."""

import asyncio
import itertools
import random
import secrets
import threading
import webbrowser
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import msgspec

from offline_replay.intervals import Span
from offline_replay.recording import Recording
from offline_replay.review.parts import Item, Part, find_parts
from offline_replay.review.traces import LONGEST_S, MOST_CHANNELS, TraceQuery, traces
from offline_replay.run_config import RunConfig
from online.config import Settings
from online.monitor.link import LOOPBACK, listen
from stream.channels import find_channels
from stream.errors import InputError, RunError, collected_notices, notices_once
from stream.extras import require
from stream.live import Closing
from stream.text import StrPath

_PAGE = Path(__file__).with_name("page")
_MOST_BYTES = 2**26


class _Edit(msgspec.Struct):
    number: int
    """A page counts its edits, so that one which is sent twice is made once."""
    part: Annotated[int, msgspec.Meta(ge=0)]
    cleared: list[Span]
    items: list[Item]


class _Edits(msgspec.Struct):
    page: str
    edits: list[_Edit]


class Review(Closing):
    """A page on which a person accepts, rejects and corrects episodes. It is served until closed.

    Each decision is saved at once, in `NAME.review.csv` beside its recording.

    Parameters
    ----------
    source
        A recording, a recorded run, a folder of them, or a manifest. What has not been analysed
        before with these settings is analysed now.
    config
        How recordings are read and searched. By default, with the default settings.
    review
        For one recording: another file for the decisions.
    blind
        Hide the file, the animal, its group, its condition and the triggers, and shuffle a study.
    port
        The port to listen on, at 127.0.0.1. By default, any that is free.
    browse
        Open the page in a browser. By default, False.
    progress
        Called with the share that has been analysed.

    Attributes
    ----------
    url : str
        The page's address.
    """

    def __init__(
        self,
        source: StrPath,
        config: RunConfig | None = None,
        *,
        review: StrPath | None = None,
        blind: bool = False,
        port: int = 0,
        browse: bool = False,
        progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        self._web = require("aiohttp.web", "monitor", "A review")
        from online.monitor.server import Guard

        with ExitStack() as stack:
            listener = stack.enter_context(listen(LOOPBACK, port, "review"))
            with notices_once():
                self._parts = find_parts(
                    source, config or RunConfig(Settings(), changes={}), review, progress
                )
            if blind:
                random.shuffle(self._parts)
            self._blind, self._done = blind, dict[str, int]()
            self._opened: tuple[Part, Recording] | None = None
            self.url = f"http://{LOOPBACK}:{listener.getsockname()[1]}/{secrets.token_urlsafe(18)}/"
            self._guard = Guard(self.url, is_public=False)
            stack.callback(self._open, None)
            self._serve(listener, stack)
            self._held = stack.pop_all()
        if browse:
            threading.Thread(target=webbrowser.open, args=(self.url,), daemon=True).start()

    def _serve(self, listener: Any, stack: ExitStack) -> None:
        """All requests are answered on one thread, in turn, so that edits keep their order."""
        loop = asyncio.new_event_loop()
        stack.callback(loop.close)
        thread = threading.Thread(target=loop.run_forever, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(loop.call_soon_threadsafe, loop.stop)
        app = self._web.Application(client_max_size=_MOST_BYTES)
        app.router.add_route("*", "/{token}/{name:[^/]*}", self._handle)
        runner = self._web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
        asyncio.run_coroutine_threadsafe(runner.setup(), loop).result()
        stack.callback(lambda: asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result())
        asyncio.run_coroutine_threadsafe(
            self._web.SockSite(runner, listener).start(), loop
        ).result()

    def close(self) -> None:
        """Stop serving. Every decision that the page shows as saved is on disk."""
        self._held.close()

    async def _handle(self, request: Any) -> Any:
        from online.monitor.server import HEADERS, TYPES

        token, name = request.match_info["token"], request.match_info["name"] or "index.html"
        status, kind = 200, "text/plain"
        try:
            if objection := self._guard.objection(request.method, request.headers, token):
                status, body = 403, objection.encode()
            elif (request.method, name) == ("POST", "edits"):
                body = self._save(msgspec.json.decode(await request.read(), type=_Edits))
            elif name in (path.name for path in _PAGE.iterdir()):
                body, kind = (_PAGE / name).read_bytes(), TYPES[Path(name).suffix]
            else:
                with collected_notices():  # They were given at the start.
                    body, kind = self._answer(name, dict(request.query)), "application/octet-stream"
        except (InputError, RunError, OSError) as error:
            status, body = 409, str(error).encode(errors="replace")
        except (msgspec.MsgspecError, ValueError, LookupError) as error:
            status, body = 400, f"The request is wrong: {error}".encode(errors="replace")
        return self._web.Response(
            status=status, body=body, content_type=kind, charset="utf-8", headers=HEADERS
        )

    def _answer(self, name: str, query: dict[str, str]) -> bytes:
        if name == "traces":
            asked = msgspec.convert(query, TraceQuery, strict=False)
            part = self._parts[asked.part]
            return traces(self._open(part), part.channels, asked)
        if name == "parts":
            limits = {"longest_s": LONGEST_S, "most_channels": MOST_CHANNELS, "blind": self._blind}
            return msgspec.json.encode(
                limits | {"parts": list(itertools.starmap(self._listed, enumerate(self._parts)))}
            )
        if name != "part":
            raise LookupError("there is no such page")
        part = self._parts[int(query["part"])]
        info, items = self._open(part).info, part.items()
        columns = find_channels(part.channels, info.channels)
        names = [str(n + 1) if self._blind else info.channels[c] for n, c in enumerate(columns)]
        if self._blind:
            items = [msgspec.structs.replace(item, trigger=None) for item in items]
        about = {"channels": names, "unit": info.units[columns[0]], "duration_s": part.duration_s}
        return msgspec.json.encode(about | {"unusable": part.unusable, "items": items})

    def _listed(self, number: int, part: Part) -> dict[str, Any]:
        left = sum(not item.verdict and not item.is_near_miss for item in part.items())
        title = part.title.encode(errors="replace").decode()
        return {"title": f"Recording {number + 1}" if self._blind else title, "left": left}

    def _open(self, part: Part | None) -> Any:
        """Keep one recording open at a time."""
        if self._opened and self._opened[0] is not part:
            self._opened[1].close()
            self._opened = None
        if part and not self._opened:
            self._opened = part, part.open()
        return self._opened and self._opened[1]

    def _save(self, sent: _Edits) -> bytes:
        new = [edit for edit in sent.edits if edit.number > self._done.get(sent.page, 0)]
        for number, group in itertools.groupby(new, lambda edit: edit.part):
            part, edits = self._parts[number], list(group)
            for item in (item for edit in edits for item in edit.items):
                if not 0 <= item.start_s < item.end_s or item.verdict not in (
                    None,
                    "accepted",
                    "rejected",
                    "added",
                ):
                    raise ValueError("an episode needs a start, a later end and a verdict")
            part.change([(edit.cleared, edit.items) for edit in edits])
            self._done[sent.page] = edits[-1].number
        return b"saved"
