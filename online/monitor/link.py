"""The run's end of the monitor. No page, however slow or hostile, reaches the detecting thread."""

import ipaddress
import multiprocessing
import secrets
import socket
import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from online.courier import Courier
from online.events import Event
from online.monitor.messages import Arm, Disarm, Setup, event_of
from online.monitor.process import serve
from online.run import Run
from online.triggers.rig import Rig
from stream.errors import InputError, notice
from stream.extras import require_installed
from stream.info import Chunk

LOOPBACK = "127.0.0.1"
EVIDENCE_EVERY_S = 0.04
_SEND_EVERY_S = 0.05
_QUEUED_BYTES = 2**26
_ITEM_BYTES = 400
_GOODBYE_S = 3.0


class Monitor(Courier):
    """A sink for a run's events, whose `take` gets its chunks. It never waits."""

    def __init__(self, port: int = 0, host: str = LOOPBACK, *, browse: bool = False) -> None:
        """Start the server now, so that it is ready by the time that there is a stream."""
        require_installed("aiohttp", "monitor", "The monitor")
        context = multiprocessing.get_context("spawn")
        with _listen(host, port) as listener:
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
        self._ending = False
        super().__init__("monitor", _SEND_EVERY_S, _QUEUED_BYTES)

    @property
    def is_serving(self) -> bool:
        return self._process.is_alive()

    def attach(self, run: Run, setup: Setup) -> None:
        """Begin to show a run, and to take the page's requests."""
        self._run, self._is_live = run, setup.archive is None
        self._sampled_s = -1.0
        self._offer(setup, 0)
        self._listener = threading.Thread(target=self._obey, name="monitor requests", daemon=True)
        self._listener.start()

    def take(self, chunk: Chunk) -> None:
        """Queue a chunk that the engine has just processed."""
        engine = self._run.engine
        now_s = engine.time_s
        if self._is_live:
            self._offer((now_s, chunk), chunk.samples.nbytes + _ITEM_BYTES)
        if now_s - self._sampled_s >= 0.99 * EVIDENCE_EVERY_S:
            self._sampled_s = now_s
            evidence = engine.evidence()
            self._offer((now_s, evidence), evidence.nbytes + _ITEM_BYTES)

    def __call__(self, event: Event) -> None:
        if event.type == "onset":  # The evidence of this moment is why it fired.
            self._offer((self._run.engine.time_s, self._run.engine.evidence()), _ITEM_BYTES)
        self._offer(event, 0)

    def recall(self, events: Iterable[Event]) -> None:
        """Show the notes and marks of the recorded run that has just been replayed."""
        self._offer([e for e in events if e.type in ("status", "offset", "retracted")], 0)

    def close(self) -> None:
        """Let the pages learn that the run has ended, and stop the server."""
        self._ending = True
        self._finish(_GOODBYE_S)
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

    def _deliver(self, items: list[Any]) -> None:
        timed = [item for item in items if isinstance(item, tuple)]
        evidence = [item for item in timed if not isinstance(item[1], Chunk)]
        for item in items:
            if isinstance(item, Setup):
                self._outbox.send(("setup", item))
                self._rate_hz = item.rate_hz
        stretch: list[Any] = []
        end = 0
        for now_s, chunk in (item for item in timed if isinstance(item[1], Chunk)):
            if round(now_s * self._rate_hz) - len(chunk.samples) != end:
                self._send_samples(stretch, end)
            stretch.append(chunk.samples)
            end = round(now_s * self._rate_hz)
        self._send_samples(stretch, end)
        if evidence:
            times_s, values = zip(*evidence, strict=True)
            self._outbox.send(("evidence", (times_s, np.array(values, np.float32))))
        if events := [item for item in items if isinstance(item, Event)]:
            self._outbox.send(("events", events))
        for earlier in (item for item in items if isinstance(item, list)):
            self._outbox.send(("earlier", earlier))

    def _send_samples(self, stretch: list[Any], end: int) -> None:
        if stretch and (samples := np.concatenate(stretch, dtype=np.float32)).size:
            self._outbox.send(("samples", end - len(samples)))
            self._outbox.send_bytes(samples.ravel().data)
        stretch.clear()

    def _obey(self) -> None:
        engine = self._run.engine
        with suppress(EOFError, OSError):
            while True:
                request = self._replies.recv()
                if isinstance(request, str):
                    notice(request)
                elif not isinstance(request, Arm | Disarm):
                    self._run.post(event_of(request))
                elif isinstance(engine, Rig) and isinstance(request, Disarm):
                    engine.disarm(request.subject)
                elif isinstance(engine, Rig) and self._run.summary is None:
                    engine.arm(request.subject)
        if not self._ending:
            notice("The monitor has stopped. Detection goes on, and any page is out of date.")


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(
            f"The monitor cannot listen on {host}, port {port}: {error.strerror}. "
            "Give another port, or none to have a free one chosen."
        ) from None
