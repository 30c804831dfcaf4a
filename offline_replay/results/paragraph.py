"""The paragraph for a paper's methods."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from offline_replay.episodes import MAIN_KINDS
from offline_replay.results.statistics import Findings, Rows
from online.config import Settings
from online.detectors import DETECTORS
from online.detectors.swd.settings import used_settings
from stream.errors import listing


def methods_paragraph(
    runs: Iterable[Mapping[str, Any]],
    findings: Sequence[Findings],
    effects: Rows,
    stimulation: Rows,
    more: Iterable[str] = (),
) -> str:
    """Describe an analysis. `runs` are the details of each run's first event."""
    tests = {row["test"] for row in effects if row["p"] is not None}
    named = {
        "paired t": "paired t-tests within animals",
        "Welch's t": "Welch's t-tests between them",
    }
    used = [text for test, text in named.items() if test in tests]
    compared = (
        f"Differences are given with 95% confidence intervals from {' and '.join(used)} (SciPy), "
        "with the animal as the unit and no correction for multiple comparisons."
    ).replace("from Welch's t-tests between them", "from Welch's t-tests")
    sentences = [
        *dict.fromkeys(text for run in runs for text in _detection(run)),
        _review(findings),
        "Rates are of usable time, which leaves out gaps and the times when all of an animal's "
        "channels were flat, clipped, or held only noise or mains hum.",
        *more,
        *_stimulation(stimulation),
        *[compared] * bool(used),
    ]
    return " ".join(sentences)


def _detection(run: Mapping[str, Any]) -> Iterator[str]:
    settings = run.get("settings") or {}
    form = "non-causal" if run.get("exact") else "causal"
    start = ", from a calibration" * bool(run.get("calibrated"))
    for own in settings.get("animals") or [settings]:
        for name in own.get("detectors", ()):
            table = own.get(name.replace("-", "_")) or own.get("plugins", {}).get(name, {})
            yield (
                f"Episodes were detected with spikewave {run.get('version')}, using the {form} "
                f"{_detector(name, table)}{start}."
            )


def _detector(name: str, table: Mapping[str, Any]) -> str:
    """Give the two criteria, and whatever else differs from the defaults."""
    about, left = f"detector {name}", dict(table)
    if name == "swd":
        left = used_settings({"method": "rules", **table})
        is_network = left.pop("method") == "network"
        about = "rule-based detector of spike-and-wave discharges"
        if is_network:
            weights = str(left.pop("weights")).replace("\\", "/").rpartition("/")[2]
            details = f"weights {weights}, threshold {left.pop('threshold'):g}"
            about = f"neural network for spike-and-wave discharges ({details})"
    shortest, gap = (
        left.pop(key, None) for key in getattr(DETECTORS.get(name), "CRITERIA", None) or ("", "")
    )
    parts = [f"a minimum duration of {shortest:g} s"] if shortest is not None else []
    parts += [f"episodes less than {gap:g} s apart joined"] if gap is not None else []
    defaults = Settings().to_dict().get(name.replace("-", "_"), {})
    changed = [
        f"{key} = {value}"
        for key, value in left.items()
        if _plain(value) != _plain(defaults.get(key))
    ]
    parts += [listing(changed)] * bool(changed) + [
        "default settings" + " otherwise" * bool(parts or changed)
    ]
    return f"{about}, with {', '.join(parts[:-1])}{' and ' * (len(parts) > 1)}{parts[-1]}"


def _plain(value: Any) -> Any:
    """A log has lists where the settings have tuples."""
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


def _review(findings: Sequence[Findings]) -> str:
    own = [found.whole() for found in findings if found.kind in MAIN_KINDS]
    detected, judged = sum(each.detected for each in own), sum(each.reviewed for each in own)
    counted = sum(len(each.durations_s) for each in own)
    if not judged and counted == detected:
        return "The detections were not reviewed."
    share = f" ({1000 * judged // detected / 10:g}%)" if detected else ""
    return (
        f"Of the {detected:,} detected episodes, {judged:,}{share} were reviewed. "
        f"After the corrections, {counted:,} episodes were counted."
    )


def _stimulation(rows: Rows) -> Iterator[str]:
    if any(row["difference_s"] is not None for row in rows):
        stimulated, sham = (
            sum(r[f"{arm}_episodes"] for r in rows) for arm in ("stimulated", "sham")
        )
        yield (
            f"The durations of {stimulated:,} stimulated and {sham:,} sham episodes were compared, "
            "including those below the minimum duration."
        )
    if any(row["dry_run"] and row["delivered"] for row in rows):
        yield "Some or all of the triggers were of a dry run, in which nothing was stimulated."
