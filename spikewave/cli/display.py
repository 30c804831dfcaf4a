"""What a run shows on standard error: a line per event and, on a terminal, a status below."""

import sys
from contextlib import suppress
from dataclasses import dataclass

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from spikewave import (
    BackgroundSink,
    Event,
    LatencyEvent,
    Pipeline,
    Rig,
    StatusEvent,
    SubjectState,
    format_duration,
)
from spikewave.cli.messages import say
from spikewave.cli.wording import event_line, spread_text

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


@dataclass(frozen=True)
class _Snapshot:
    time_s: float
    rows: list[tuple[SubjectState, int, int]]
    latency: LatencyEvent | None
    loop: Text


class Display(BackgroundSink):
    """Draws on its own threads, from snapshots that the run hands over between chunks."""

    def __init__(self, pipeline: Pipeline) -> None:
        engine, self._total_s = pipeline.engine, pipeline.duration_s
        self._hidden_subjects = len(engine.subjects) - _MOST_SUBJECTS
        self._unit = "uV" if "uV" in engine.info.units else ""
        self._stream, self._has_loop = "receiving", has_loop(pipeline)
        self._snapshot: _Snapshot | None = None
        self._live = None
        if sys.stderr.isatty() and not (console := Console(stderr=True)).is_dumb_terminal:
            self._live = Live(
                console=console, get_renderable=self._status, transient=True, redirect_stdout=False
            )
            self._live.start()
        super().__init__("the terminal", lossless=False)

    def watch(self, run: Pipeline) -> None:
        """Take a snapshot of the run."""
        if self._live is None:
            return
        counts = run.tally.counts
        rows = [
            (state, counts[state.subject]["confirmed"], counts[state.subject]["retracted"])
            for state in run.engine.states(_MOST_SUBJECTS)
        ]
        self._snapshot = _Snapshot(run.engine.time_s, rows, run.recent_latency, _loop_line(run))

    def write(self, items: list[Event]) -> None:
        """Print a line for each event that merits one."""
        for event in items:
            self._show(event)

    def _show(self, event: Event) -> None:
        if isinstance(event, StatusEvent):
            self._stream = _STREAM_STATES.get(event.state, self._stream)
        if (line := event_line(event)) is None or (event.type == "trigger" and not self._has_loop):
            return
        if self._live is None:
            say(line)
        else:
            with suppress(OSError):
                self._live.console.print(Text(line, _STYLES.get(event.type, "")))

    def release(self) -> None:
        """Take the status off the terminal."""
        if self._live is not None:
            with suppress(OSError):
                self._live.stop()

    def _status(self) -> RenderableType:
        now = self._snapshot
        if now is None:
            return Text()
        if self._total_s is not None:
            return self._progress(now, self._total_s)
        headings = ("Animal", "State", "Signal", "Evidence", "Episodes", "Retracted")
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
        lines.append(
            f"Stream {self._stream}, {format_duration(now.time_s)} of signal. Ctrl-C stops."
        )
        return Group(Text(), table, Text("\n".join(lines)), now.loop)

    def _progress(self, now: _Snapshot, total_s: float) -> RenderableType:
        row = Table.grid(padding=(0, 1))
        done = f"{format_duration(now.time_s)} of {format_duration(total_s)}"
        row.add_row(
            ProgressBar(total_s, now.time_s, width=40), f"{now.time_s / total_s:4.0%} ", done
        )
        return Group(row, now.loop)


def has_loop(run: Pipeline) -> bool:
    """Tell whether triggers mean anything. Several animals get decisions even without a device."""
    engine = run.engine
    return bool(run.rig) or (isinstance(engine, Rig) and engine.follows_record)


def _loop_line(run: Pipeline) -> Text:
    if (rig := run.rig) is None:
        return Text(end="")
    counts = ", ".join(
        f"{sum(run.tally.counts[name][action] for name in rig.subjects)} {action}"
        for action in ("delivered", "sham", "suppressed", "failed")
    )
    if dry := len(rig.in_dry_run):
        counts += f", dry run for {dry}" if dry < len(rig.subjects) else ", in a dry run"
    if rig.armed:
        return Text.assemble((" ARMED ", "bold reverse red"), f" {counts}. D or space disarms.")
    return Text.assemble((" Disarmed ", "reverse"), f" {counts}. A, then Y, arms.")
