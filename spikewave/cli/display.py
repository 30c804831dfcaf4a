"""What a run shows on standard error: a line per event and, on a terminal, a status below."""

import sys
from contextlib import suppress
from dataclasses import dataclass

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from online.events import Event, LatencyEvent, StatusEvent
from online.intake import Intake, SubjectState
from online.live import LiveRun
from online.run import Run
from online.sinks import BackgroundSink
from online.triggers.rig import Rig
from spikewave.cli.wording import event_line, spread_text
from stream.durations import span
from stream.units import MICROVOLTS

_MOST_SUBJECTS = 12
_STYLES = {
    "onset": "bold yellow",
    "confirmed": "bold red",
    "retracted": "dim",
    "gap": "magenta",
    "trigger": "cyan",
    "no signal": "bold magenta",
    "watching": "green",
}
_STREAM_STATES = {"stalled": "STALLED", "lost": "LOST", "resumed": "receiving"}


def say(text: str) -> None:
    """Print on standard error, which may be gone: a closed terminal must not cost events."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


@dataclass(frozen=True)
class _Snapshot:
    time_s: float
    rows: list[tuple[SubjectState, int, int]]
    latency: LatencyEvent | None
    loop: Text


class Display(BackgroundSink):
    """Draws on its own threads, from snapshots that the run hands over between chunks."""

    def __init__(self, engine: Intake | Rig, total_s: float | None) -> None:
        self._total_s = total_s
        self._hidden_subjects = len(engine.subjects) - _MOST_SUBJECTS
        self._unit = MICROVOLTS if MICROVOLTS in engine.info.units else ""
        self._stream = "receiving"
        self._snapshot: _Snapshot | None = None
        self._live = None
        if sys.stderr.isatty() and not (console := Console(stderr=True)).is_dumb_terminal:
            self._live = Live(
                console=console, get_renderable=self._status, transient=True, redirect_stdout=False
            )
            self._live.start()
        super().__init__("the terminal", lossless=False)

    def watch(self, run: Run) -> None:
        """Take a snapshot of the run."""
        if self._live is None:
            return
        counts = run.tally.counts
        rows = [
            (state, counts[state.subject, "confirmed"], counts[state.subject, "retracted"])
            for state in run.engine.states(_MOST_SUBJECTS)
        ]
        latency = run.recent_latency if isinstance(run, LiveRun) else None
        self._snapshot = _Snapshot(run.engine.time_s, rows, latency, _loop_line(run))

    def _write(self, event: Event) -> None:
        if isinstance(event, StatusEvent):
            self._stream = _STREAM_STATES.get(event.state, self._stream)
        if (line := event_line(event)) is None:
            return
        if self._live is None:
            say(line)
        else:
            with suppress(OSError):
                self._live.console.print(Text(line, _STYLES.get(event.type, "")))

    def _release(self) -> None:
        if self._live is not None:
            with suppress(OSError):
                self._live.stop()

    def _status(self) -> RenderableType:
        now = self._snapshot
        if now is None:
            return Text()
        if self._total_s is not None:
            return self._progress(now, self._total_s)
        headings = ("Subject", "State", "Signal", "Evidence", "Discharges", "Retracted")
        table = Table(*headings, box=None, pad_edge=False)
        for state, confirmed, retracted in now.rows:
            flat = f", {state.dead_channels} flat" if state.dead_channels else ""
            table.add_row(
                Text(state.subject),
                Text(f"{state.state:<10}", _STYLES.get(state.state, "")),
                f"{state.amplitude:4.3g} {self._unit} rms{flat}",
                f"{'#' * round(min(state.evidence, 1) * 10):.<10} {state.evidence:.1f}",
                str(confirmed),
                str(retracted),
            )
        lines = [f"and {self._hidden_subjects} more"] if self._hidden_subjects > 0 else []
        if now.latency is not None:
            lines.append(f"Processing latency  {spread_text(now.latency.processing)}")
            lines.append(f"Transport age       {spread_text(now.latency.transport_age)}")
        lines.append(f"Stream {self._stream}, {span(now.time_s)} of signal. Ctrl-C stops.")
        return Group(Text(), table, Text("\n".join(lines)), now.loop)

    def _progress(self, now: _Snapshot, total_s: float) -> RenderableType:
        row = Table.grid(padding=(0, 1))
        done = f"{now.time_s / total_s:4.0%}  {span(now.time_s)} of {span(total_s)}"
        row.add_row(ProgressBar(total_s, now.time_s, width=40), done)
        return Group(row, now.loop)


def _loop_line(run: Run) -> Text:
    rig = run.engine
    if not isinstance(rig, Rig):
        return Text(end="")
    counts = ", ".join(
        f"{sum(run.tally.counts[subject, action] for subject in rig.subjects)} {action}"
        for action in ("delivered", "sham", "suppressed", "failed")
    )
    if rig.armed:
        return Text.assemble((" ARMED ", "bold reverse red"), f" {counts}. D or space disarms.")
    return Text.assemble((" Disarmed ", "reverse"), f" {counts}. A, then Y, arms.")
