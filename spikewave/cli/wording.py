"""Events and summaries in words. Only ASCII is added, so that any console can show them."""

from collections.abc import Iterator, Sequence

from spikewave import (
    EpisodeEvent,
    Event,
    GapEvent,
    MeanDuration,
    QualityEvent,
    Spread,
    StatusEvent,
    SubjectSummary,
    Summary,
    TriggerEvent,
    TriggerSummary,
    format_duration,
    format_table,
)

_CLOSINGS = {
    "no_rhythm": "no steady rhythm",
    "bad_signal": "the signal went bad",
    "gap": "cut off by a gap",
    "end_of_stream": "the signal ended",
}
_QUALITIES = {"noise": "only noise: check its cable", "hum": "only mains hum: check its cable"}


def event_line(event: Event) -> str | None:
    """Return the line that announces an event, if it merits one."""
    if isinstance(event, EpisodeEvent) and event.is_brief:
        return None
    if isinstance(event, EpisodeEvent):
        by = "" if event.detector == "swd" else f", {event.detector}"
        text = f"#{event.id} {event.subject}{by}: {_episode(event)}"
    elif isinstance(event, TriggerEvent):
        of = f"#{event.id} " if event.id else ""
        text = (
            f"{of}{event.subject}: {event.action}, on {event.cause}"
            + f": {event.reason}" * bool(event.reason)
            + " (but nothing was sent)" * (event.action == "delivered" and not event.target)
        )
    elif isinstance(event, GapEvent):
        text = f"{event.end_s - event.start_s:.3f} s missing from {event.start_s:.2f} s"
    elif isinstance(event, QualityEvent):
        of = f"{event.subject}: " * (event.subject != event.channel)
        text = f"{of}{event.channel} is {_QUALITIES.get(event.state, event.state)}"
    elif isinstance(event, StatusEvent) and event.state not in ("finished", "failed", "view"):
        text = "".join(filter(str.isprintable, event.message))
    else:
        return None
    return f"{event.decided_s:9.2f} s  {event.type:<9}  {text}"


def _episode(event: EpisodeEvent) -> str:
    if event.type == "onset":
        sure = "" if event.confidence is None else f", confidence {event.confidence:.2f}"
        return f"{event.kind} on {event.channel}, from {event.start_s:.2f} s{sure}"
    if event.type == "confirmed":
        return f"{event.kind}, long enough to count"
    if event.type == "retracted":
        return f"not counted: {_CLOSINGS.get(event.reason or '', 'too brief or faint')}"
    parts = [
        f"{event.kind} is over, {event.start_s:.2f} to {event.end_s:.2f} s",
        f"{event.duration_s:.1f} s long",
    ]
    if event.spike_count is not None and event.frequency_hz is not None:
        parts.append(f"{event.spike_count} spikes at {event.frequency_hz:.1f} Hz")
    if event.reason in _CLOSINGS:
        parts.append(_CLOSINGS[event.reason])
    return ", ".join(parts)


def spread_text(spread: Spread | None) -> str:
    """Put a distribution of delays in one line."""
    if spread is None:
        return "unknown"
    return (
        f"p50 {spread.p50_ms:.2f}, p95 {spread.p95_ms:.2f}, p99 {spread.p99_ms:.2f}, "
        f"worst {spread.worst_ms:.2f} ms"
    )


def summary_lines(summary: Summary) -> Iterator[str]:
    """Yield the closing summary."""
    gaps = (
        f", and {summary.gaps} gaps of {format_duration(summary.gap_s)} in all"
        if summary.gaps
        else ""
    )
    yield f"\nSummary of {format_duration(summary.signal_s)} of signal{gaps}"
    headings = (
        "Animal",
        "Detector",
        "Kind",
        "Count",
        "Per hour",
        "Median (range)",
        "Total time",
        "Retracted",
    )
    yield from format_table([headings, *map(_subject_row, summary.subjects)])
    for triggers in summary.triggers:
        yield from _trigger_lines(triggers)
    if summary.latency is None:
        yield f"Replayed at {summary.signal_s / summary.wall_s:,.1f} times real time"
    elif summary.latency.processing is not None:
        yield f"Processing latency  {spread_text(summary.latency.processing)}"
        yield f"Transport age       {spread_text(summary.latency.transport_age)}"
        yield f"Real-time factor    {summary.latency.real_time_factor:,.1f}"


def _subject_row(found: SubjectSummary) -> Sequence[str]:
    durations = "-"
    if found.count:
        durations = f"{found.median_s:.3g} s ({found.shortest_s:.3g}-{found.longest_s:.3g})"
    return (
        found.subject,
        found.detector,
        found.kind,
        str(found.count),
        f"{found.per_hour:.1f}",
        durations,
        f"{format_duration(found.time_in_discharge_s)} ({found.share_in_discharge:.1%})",
        str(found.retracted),
    )


def _trigger_lines(found: TriggerSummary) -> Iterator[str]:
    counts = ", ".join(f"{count} {name}" for name, count in sorted(found.decisions.items()))
    yield f"Triggers of {found.subject}: {counts}"
    groups = {"Stimulated": found.stimulated, "Sham": found.sham, "Difference": found.difference}
    groups |= {f"At {phase:g} degrees": own for phase, own in found.by_phase.items()}
    if rows := [(f"  {name}", str(own.count), _mean(own)) for name, own in groups.items() if own]:
        yield from format_table([("", "Episodes", "Mean duration (95% interval)"), *rows])


def _mean(found: MeanDuration) -> str:
    interval = "" if found.low_s is None else f" ({found.low_s:.2f} to {found.high_s:.2f})"
    return f"{found.mean_s:.2f} s{interval}"
