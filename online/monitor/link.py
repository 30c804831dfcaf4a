"""The run's end of the monitor. No page, however slow or hostile, reaches the detecting thread."""

import ipaddress
import multiprocessing
import os
import secrets
import socket
import sys
import threading
import time
import webbrowser
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from online.engine import BaseEngine
from online.events import Event, StatusEvent
from online.monitor.messages import Arm, Disarm, Setup, event_of
from online.monitor.process import serve
from online.outputs.background import ITEM_BYTES, BackgroundSink, Sink
from online.triggers.stage import TriggerStage
from stream.errors import InputError, notice
from stream.extras import require
from stream.info import Chunk, Samples

LOOPBACK = "127.0.0.1"
EVIDENCE_EVERY_S = 0.04
_SEND_EVERY_S = 0.05
_CLOCK_EVERY_S = 1.0
_QUEUED_BYTES = 2**26
_GOODBYE_S = 3.0


class Monitor(BackgroundSink):
    """A page that shows a run in a browser. Give it to a `Pipeline`, which never waits for it.

    The server starts at once, so that it is ready by the time that there is a stream.

    Parameters
    ----------
    port
        The port to listen on. By default, any that is free.
    host
        The address to listen on. By default, only this machine can reach the page. If others
        can, whoever has the `url` can arm.
    browse
        Open the page in a browser. By default, False.
    title
        The run's name on the page. By default, the name of the source.

    Attributes
    ----------
    url : str
        The page's address, with the token that lets it act.
    is_public : bool
        Other machines can reach it.
    """

    def __init__(
        self, port: int = 0, host: str = LOOPBACK, *, browse: bool = False, title: str = ""
    ) -> None:
        require("aiohttp", "monitor", "The monitor", load=False)
        context = multiprocessing.get_context("spawn")
        with listen(host, port) as listener:
            address, port = listener.getsockname()[:2]
            self.is_public = not ipaddress.ip_address(address).is_loopback
            name = socket.gethostname() if ipaddress.ip_address(address).is_unspecified else host
            token = secrets.token_urlsafe(18)
            self.url = f"http://{f'[{name}]' if ':' in name else name}:{port}/{token}/"
            inbox, self._outbox = context.Pipe(duplex=False)
            self._replies, replies = context.Pipe(duplex=False)
            arguments = (listener, self.url, self.is_public, browse, inbox, replies)
            self._process = context.Process(target=serve, args=arguments, daemon=True)
            self._process.start()
        inbox.close()
        replies.close()
        self._listener: threading.Thread | None = None
        self.title = title
        super().__init__("monitor", lossless=False, every_s=_SEND_EVERY_S, most_bytes=_QUEUED_BYTES)

    @staticmethod
    def can_browse() -> bool:
        """Tell whether a page can be opened. A text browser is none: it takes the terminal."""
        shown = any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
        with suppress(webbrowser.Error):
            return (shown or sys.platform != "linux") and bool(webbrowser.get())
        return False

    @property
    def is_serving(self) -> bool:
        """Its server is still there."""
        return self._process.is_alive()

    def attach(
        self, setup: Setup, engine: BaseEngine, triggers: TriggerStage | None, post: Sink
    ) -> None:
        """Begin to show a run. A `Pipeline` calls this.

        Parameters
        ----------
        setup, engine
            What is shown.
        triggers
            What the page arms and disarms.
        post
            Takes the events that log what else is done on the page, from another thread.
        """
        if self._listener:
            raise InputError("This monitor has shown a run. Make a new Monitor for another.")
        self._engine, self._is_live, self._sampled_s = engine, setup.archive is None, -1.0
        self._clocked_at = 0.0
        self._offer(("setup", setup), 0)
        self._listener = threading.Thread(target=self._obey, args=(triggers, post), daemon=True)
        self._listener.start()

    def take(self, first_sample: int, chunk: Chunk) -> None:
        """Queue a chunk that the engine has just processed. A `Pipeline` calls this.

        Parameters
        ----------
        first_sample
            The number of its first sample. The engine's first sample is 0.
        chunk
            The samples. In a replay they are not sent, since the server reads the recording.
        """
        if self._is_live:
            self._offer(
                ("samples", (first_sample, chunk.samples)), chunk.samples.nbytes + ITEM_BYTES
            )
        if self._engine.time_s - self._sampled_s >= 0.99 * EVIDENCE_EVERY_S:
            self._sampled_s = self._engine.time_s
            self._take_evidence()
            if self._is_live and abs((now := time.time()) - self._clocked_at) >= _CLOCK_EVERY_S:
                self._clocked_at = now
                self._offer(("clock", (self._sampled_s, now)), ITEM_BYTES)

    def __call__(self, event: Event) -> None:
        """Queue an event for the page, and with an onset also the evidence for it."""
        if event.type == "onset":  # The evidence of this moment is why it fired.
            self._take_evidence()
        self._offer(("events", event), 0)

    def _take_evidence(self) -> None:
        evidence = self._engine.evidence()
        self._offer(("evidence", (self._engine.time_s, evidence)), evidence.nbytes + ITEM_BYTES)

    def recall(self, events: Iterable[Event]) -> None:
        """Show the notes and marks of a recorded run that has just been replayed.

        Parameters
        ----------
        events
            The events of that recorded run.
        """
        self._offer(
            ("earlier", [e for e in events if e.type in ("status", "offset", "retracted")]), 0
        )

    def close(self) -> None:
        """Let the pages learn that the run has ended, and stop the server."""
        self._stop(_GOODBYE_S)
        if not self._thread.is_alive():
            self._outbox.close()
        self._process.join(_GOODBYE_S if self._listener else 0)
        self._process.kill()
        self._process.join()
        self._thread.join()
        if self._listener:
            self._listener.join()
        self._outbox.close()
        self._replies.close()

    def write(self, items: list[Any]) -> None:
        """Send the queued `items` to the server's process."""
        by_kind = defaultdict(list)
        for kind, content in items:
            by_kind[kind].append(content)
        for kind in ("setup", "clock"):
            for content in by_kind[kind]:
                self._outbox.send((kind, content))
        stretch, end = list[Samples](), 0
        for first, samples in by_kind["samples"]:
            if first != end:
                self._send_samples(stretch, end)
            stretch.append(samples)
            end = first + len(samples)
        self._send_samples(stretch, end)
        if by_kind["evidence"]:
            times_s, values = zip(*by_kind["evidence"], strict=True)
            self._outbox.send(("evidence", (times_s, np.array(values, np.float32))))
        if by_kind["events"]:
            self._outbox.send(("events", by_kind["events"]))
        for earlier in by_kind["earlier"]:
            self._outbox.send(("earlier", earlier))

    def _send_samples(self, stretch: list[Any], end: int) -> None:
        if stretch and (samples := np.concatenate(stretch, dtype=np.float32)).size:
            self._outbox.send(("samples", end - len(samples)))
            self._outbox.send_bytes(samples.ravel().data)
        stretch.clear()

    def _obey(self, triggers: TriggerStage | None, post: Sink) -> None:
        with suppress(EOFError, OSError):
            while True:
                request = self._replies.recv()
                if isinstance(request, str):
                    notice(request)
                elif not isinstance(request, Arm | Disarm):
                    post(event_of(request))
                elif triggers and not self._engine.finished:
                    try:
                        triggers.set_armed(request.subject, armed=isinstance(request, Arm))
                    except InputError as error:
                        post(StatusEvent(state="not_armed", message=str(error), decided_s=0.0))
        if not self._closing:
            notice("The monitor has stopped. Detection goes on, and any page is out of date.")


def listen(host: str, port: int, what: str = "monitor") -> socket.socket:
    """Return a listening socket for a page's server."""
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(
            f"The {what} cannot listen on {host}, port {port}: {error.strerror}. "
            "Give another port, or none to have a free one chosen."
        ) from None
