"""How well each live form agrees with its offline form, on real recordings."""

import argparse
import logging
from pathlib import Path

import numpy as np

import spikewave

CASES = (
    ("spike-count", "swd", "gaers", {}),
    ("line-length", "seizure", "kainate", {"preset": "convulsive"}),
    ("line-length", "spike", "kainate", {"baseline": (0, 90)}),
    ("ridge", "discharge", "gaers", {}),
    ("ridge", None, "gaers", {}),
    ("spikes", "spike", "kainate", {"baseline": (0, 90)}),
    ("spikes", "burst", "kainate", {"baseline": (0, 90)}),
    ("hfo", "hfo", "hippocampal_theta", {}),
)
TOLERANCE_S = 0.02


def episodes(
    path: Path, kind: str | None, engine: type, settings: spikewave.Settings
) -> np.ndarray:
    """Return the start, end and first call of each episode, once both forms have a baseline."""
    events: list[spikewave.Event] = []
    with spikewave.open_recording(path) as recording:
        spikewave.replay(recording, engine(recording.info, settings), [events.append])
    first_call_s = {event.id: event.decided_s for event in reversed(events)}
    ready_s = settings.baseline[1] if settings.baseline else 15
    closed = [e for e in events if e.type == "offset" and kind in (None, e.kind)]
    return np.array(
        [(e.start_s, e.end_s, first_call_s[e.id]) for e in closed if e.start_s > ready_s]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=Path, default=Path("../shared/recordings"))
    folder = parser.parse_args().recordings
    logging.getLogger("spikewave").setLevel(logging.ERROR)
    print("| Detector | Kind | Recording | Exact found | Causal that are exact | Median delay |")
    print("|---|---|---|---|---|---|")
    for detector, kind, name, values in CASES:
        settings = spikewave.load_settings(detectors=(detector,), **values)
        exact, causal = (
            episodes(folder / f"{name}.edf", kind, engine, settings)
            for engine in (spikewave.ExactEngine, spikewave.Engine)
        )
        overlap = (exact[:, :1] <= causal[:, 1] + TOLERANCE_S) & (
            causal[:, 0] <= exact[:, 1:2] + TOLERANCE_S
        )
        found, shared = overlap.any(axis=1), overlap.any(axis=0)
        delays_s = causal[overlap.argmax(axis=1)[found], 2] - exact[found, 0]
        print(
            f"| `{detector}` | {kind or 'any'} | {name} | {found.sum()} of {len(exact)} "
            f"| {shared.sum()} of {len(causal)} | {np.median(delays_s):.3f} s |"
        )


if __name__ == "__main__":
    main()
