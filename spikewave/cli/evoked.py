"""Measure afterdischarges and spikes after stimulus trains."""

import argparse

import spikewave
from spikewave.cli.messages import compiling_announced, say
from spikewave.cli.options import add_channels, add_reading, positive, reading_from

EXAMPLE = "evoked kindling --out kindling-results"


def _band(text: str) -> tuple[str, tuple[float, float]]:
    name, _, edges = text.partition("=")
    try:
        low_hz, high_hz = map(float, edges.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like gamma=21:80") from None
    return name, (low_hz, high_hz)


def _offsets(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 0,15,30") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a recording or a folder, in order of stimulation")
    add("--out", required=True, metavar="DIR", help="where the tables and figures go")
    add_channels(parser)
    add("--labels", nargs="+", metavar="LABELS", help="stimuli or afterdischarges, one per FILE")
    add("--pre", type=positive, dest="pre_s", metavar="N", help="seconds before the stimulus (50)")
    add("--post", type=positive, dest="post_s", metavar="N", help="seconds after it (160)")
    add("--band", type=_band, action="append", metavar="NAME=LOW:HIGH", help="change or add a band")
    add("--pulse-hz", type=positive, metavar="HZ", help="the rate of pulses in a train (50)")
    add("--marker", metavar="CHANNEL", help="take the stimuli from this channel's level")
    add("--reference", metavar="CHANNEL", help="take them from this channel's artefact")
    add(
        "--delays",
        "--offsets",
        type=_offsets,
        dest="offsets_s",
        metavar="A,B",
        help="each channel's delay after it",
    )
    add("--config", metavar="FILE.toml", help="a file of settings, with the table [evoked]")
    add_reading(parser, unit=True)


def main(options: argparse.Namespace) -> None:
    import dataclasses

    from spikewave.cli.progress import progress_bar

    settings = spikewave.load_evoked_settings(options.config)
    given = {name: value for name in vars(settings) if (value := getattr(options, name, None))}
    bands_hz = settings.bands_hz | dict(options.band or ())
    settings = dataclasses.replace(settings, bands_hz=bands_hz, **given)
    with compiling_announced(), progress_bar("Analysing") as progress:
        study = spikewave.evoked(
            options.files,
            options.out,
            settings,
            labels=options.labels,
            progress=progress,
            **reading_from(options),
        )
    rows = [
        (
            row["file"],
            row["channel"],
            f"{row['stimulus_start_s']:.2f} s",
            f"{row['afterdischarge_duration_s']:.1f} s"
            + " or more" * row["afterdischarge_cut_short"],
        )
        for row in study.summary
    ]
    say(
        "\n".join(
            spikewave.format_table([("File", "Channel", "Stimulus", "Afterdischarge"), *rows])
        )
    )
    problems = f"; {len(study.problems)} with problems, listed in problems.csv" * bool(
        study.problems
    )
    say(f"Wrote the results to {options.out}{problems}.")
