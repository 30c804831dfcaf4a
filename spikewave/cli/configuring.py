"""From options to settings."""

import argparse
from typing import Any

import spikewave
from spikewave.cli.messages import notice
from spikewave.cli.options import reading_from


def _overrides(options: argparse.Namespace) -> dict[str, Any]:
    given = {
        "channels": options.channels,
        "per_channel": options.per_channel,
        "subject": getattr(options, "animal", None),
        "detectors": options.detector,
        "baseline": isinstance(options.baseline, tuple) and options.baseline,
    }
    return {name: value for name, value in given.items() if value}


def _criteria(options: argparse.Namespace) -> dict[str, float]:
    limits = {"min_duration_s": options.min_duration, "merge_gap_s": options.merge_gap}
    return {name: value for name, value in limits.items() if value is not None}


def settings_from(options: argparse.Namespace) -> "spikewave.Settings":
    """Return the settings that the options ask for."""
    settings = spikewave.load_settings(options.config, preset=options.preset, **_overrides(options))
    settings = settings.with_criteria(**_criteria(options))
    if (hours := getattr(options, "schedule", None)) is not None:
        settings = settings.with_trigger(schedule=hours)
        if not options.arm:
            notice(
                "A schedule arms nothing: it limits the hours of a run that is armed with --arm."
            )
    if getattr(options, "animal", None) and (settings.per_channel or settings.animals):
        raise spikewave.InputError(
            "--animal names one animal, but there are several. Leave it out."
        )
    if settings.baseline and (running := settings.keep_own_baseline):
        notice(f"The baseline span is not used by {', '.join(running)}, which keeps its own.")
    if getattr(options, "calibration", None) and options.baseline:
        raise spikewave.InputError(
            "--baseline and --calibration both give the baseline. Choose one."
        )
    return settings


def config_from(options: argparse.Namespace) -> "spikewave.RunConfig":
    """Return the settings, and the ways of reading and calibrating, that the options ask for."""
    hours = getattr(options, "schedule", None)
    changes = _overrides(options) | ({} if hours is None else {"trigger": {"schedule": hours}})
    return spikewave.RunConfig(
        settings_from(options),
        reading_from(options),
        calibration_file=getattr(options, "calibration", None),
        baseline_file=options.baseline if isinstance(options.baseline, str) else None,
        offline=getattr(options, "offline", False),
        changes=None if options.preset or options.config else changes,
        criteria=_criteria(options),
    )


def live_settings(
    options: argparse.Namespace,
) -> "tuple[spikewave.Settings, spikewave.Calibration | None]":
    """Return a live run's settings and calibration. Only a baseline file needs the file readers."""
    if isinstance(options.baseline, str):
        config = config_from(options)
        return config.settings, config.calibration()
    path = options.calibration
    return settings_from(options), None if path is None else spikewave.load_calibration(path)
