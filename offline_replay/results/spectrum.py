"""The mean spectrum of an animal's episodes."""

import numpy as np
import scipy

from offline_replay.episodes import MAIN_KINDS, Episode, Outcome
from offline_replay.recording import Recording
from offline_replay.results.statistics import Findings, by_search, findings_of
from online.dsp.jit import Floats

FREQUENCIES_HZ = np.arange(1, 40.25, 0.5)
MOST_EPISODES = 50
_WINDOW_S, _LONGEST_S = 1.0, 8.0


def findings_with_spectra(outcome: Outcome, recording: Recording) -> list[Findings]:
    """Return the findings, each with the mean spectrum of episodes from across the recording."""
    findings = findings_of(outcome)
    for found, episodes in zip(findings, by_search(outcome).values(), strict=True):
        own = [each for each in episodes if each.confirmed and found.kind in MAIN_KINDS]
        chosen = np.linspace(0, len(own) - 1, min(len(own), MOST_EPISODES)).round().astype(int)
        spectra = [s for place in chosen if (s := _spectrum(own[place], recording)) is not None]
        if spectra:
            mean = np.mean(spectra, axis=0)
            found.spectrum = [float(f"{v:.5g}") if np.isfinite(v) else None for v in mean]
    return findings


def _spectrum(episode: Episode, recording: Recording) -> Floats | None:
    """Return the leading channel's power per hertz, as a percentage, so that gain plays no part."""
    info, (start_s, end_s) = recording.info, episode.span
    if episode.last.channel not in info.channels:
        return None
    column = info.channels.index(episode.last.channel)
    values = recording.read(start_s, min(end_s, start_s + _LONGEST_S), [column])[:, 0].astype(float)
    size = round(_WINDOW_S * info.rate_hz)
    if len(values) < size / 4 or not np.isfinite(values).all() or not np.ptp(values):
        return None
    hz, power = scipy.signal.welch(
        values, info.rate_hz, nperseg=min(size, len(values)), nfft=2 * size
    )
    power = np.interp(FREQUENCIES_HZ, hz, power, right=np.nan)
    share: Floats = 100 * power / (np.nansum(power) * (FREQUENCIES_HZ[1] - FREQUENCIES_HZ[0]))
    return share
