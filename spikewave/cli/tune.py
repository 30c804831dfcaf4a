"""Choose settings on labelled recordings, and test the choice on held-out data."""

import argparse
from pathlib import Path

from spikewave.cli.options import add_labels, add_reading, add_settings, not_negative


def _swept(text: str) -> tuple[str, list[float]]:
    name, _, values = text.partition("=")
    try:
        return name.strip(), [float(value) for value in values.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like threshold=0.3,0.5,0.7") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a labelled recording")
    add_labels(parser, several=True)
    parser.add_argument("--out", required=True, metavar="FILE.toml", help="where the settings go")
    parser.add_argument(
        "--plot", metavar="FILE.png", help="where the curve goes (default: beside them)"
    )
    parser.add_argument(
        "--for",
        dest="goal",
        choices=("triggering", "counting"),
        default="triggering",
        help="the earliest correct onsets (the default), or the truest count of discharges",
    )
    parser.add_argument(
        "--max-false-per-hour",
        type=not_negative,
        default=5.0,
        metavar="N",
        help="for triggering: the false onsets that you accept (default: %(default)g)",
    )
    parser.add_argument(
        "--sweep",
        type=_swept,
        action="append",
        metavar="NAME=A,B",
        help="values of a [swd] setting to try, in place of the default sweep; may be repeated",
    )
    add_settings(parser)
    add_reading(parser)


def main(options: argparse.Namespace) -> None:
    from msgspec.structs import replace

    from offline_replay.figures import check_figure
    from offline_replay.scoring.tuning import tune
    from offline_replay.scoring.tuning_plot import plot_tuning
    from online.detectors.swd.settings import SwdSettings
    from online.settings_file import save_settings
    from spikewave.cli.engines import labels_from, plan_from, prepare_kernels
    from spikewave.cli.progress import progress_bar
    from spikewave.cli.score_tables import measures_table
    from stream.errors import notice
    from stream.extras import installed
    from stream.output import check_output

    plan = plan_from(options)
    settings, limit = plan.settings, options.max_false_per_hour
    check_output(options.out, [".toml"], [*options.files, options.config])
    plot = options.plot or Path(options.out).with_suffix(".png")
    if options.plot or installed("matplotlib", "plot", "No curve is drawn"):
        check_figure(plot)
    else:
        plot = None
    recordings = list(zip(options.files, labels_from(options, plan), strict=True))
    prepare_kernels(settings)
    with progress_bar("Sweeping") as progress:
        tuning = tune(
            recordings,
            settings,
            goal=options.goal,
            sweep=dict(options.sweep) if options.sweep else None,
            max_false_per_hour=limit,
            targets=options.target,
            calibration=plan.calibration(),
            progress=progress,
            **plan.reading,
        )
    aim = "counting" if options.goal == "counting" else f"at most {limit:g} false onsets per hour"
    comment = f"{'Chosen' if tuning.improves else 'Left unchanged'} by spikewave tune, for {aim}."
    save_settings(tuning.recommended, options.out, comment)
    if plot:
        plot_tuning(tuning, limit, plot)

    columns = [
        replace(tuning.starting, name="Starting settings"),
        replace(tuning.held_out, name=f"Held out, by {tuning.held_out_by}"),
        replace(tuning.fitted, name="Fitted (flatters)"),
    ]
    print("\n".join(measures_table(columns)))
    before, after = vars(tuning.candidates[0][0].swd), vars(tuning.settings.swd)
    changes = [f"{name} = {value:g}" for name, value in after.items() if value != before[name]]
    kept = "defaults" if settings.swd == SwdSettings() else "starting settings"
    verdict = (
        "That does better on held-out data. Expect the held-out figures on new data."
        if tuning.improves
        else f"Tuning does no better on held-out data, so keep the {kept}."
    )
    print(
        f"\nHeld out: each of {tuning.folds} parts, under the settings that the others chose.\n"
        f"The best of {len(tuning.candidates)} for {options.goal}: "
        f"{', '.join(changes) or 'no change'}.\n{verdict}\n"
        f"Wrote {options.out}, with {'those settings' if tuning.improves else f'the {kept}'}"
        f"{f', and {plot}' if plot else ''}. Use it with --config {options.out}"
    )
    rate = (tuning.fitted if tuning.improves else tuning.starting).false_onsets_per_hour
    if options.goal == "triggering" and rate and rate.value > limit:
        notice(f"These settings exceed {limit:g} false onsets per hour in your recordings.")
