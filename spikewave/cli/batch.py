"""Replay a whole study on all cores, to tables and a report."""

import argparse

from spikewave.cli.options import add_offline, add_reading, add_settings, add_target, count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        metavar="SOURCE",
        help="a folder, or a manifest with the columns file,animal,group",
    )
    add("--out", required=True, metavar="DIR", help="where the results go; the same one resumes")
    add("--jobs", type=count, metavar="N", help="use N processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="use the Dask cluster at tcp://HOST:PORT")
    add_target(parser)
    add_offline(parser)
    add_reading(parser)
    add_settings(parser)


def main(options: argparse.Namespace) -> None:
    from offline_replay.batch import batch
    from online.jit import on_compile
    from spikewave.cli.display import say
    from spikewave.cli.engines import announce_compiling, plan_from
    from spikewave.cli.progress import file_counter
    from spikewave.cli.tables import aligned

    plan = plan_from(options)
    try:
        with on_compile(announce_compiling), file_counter() as progress:
            study = batch(
                options.source,
                options.out,
                plan.settings,
                jobs=options.jobs,
                scheduler=options.scheduler,
                calibration=plan.calibration_file,
                baseline=plan.baseline_file,
                offline=plan.offline,
                targets=options.target,
                progress=progress,
                **plan.reading,
            )
    except KeyboardInterrupt:
        say("Stopped. The same command goes on from here.")
        raise
    rows = [
        (
            row["group"] or "all",
            row["detector"],
            row["kind"],
            str(row["animals"]),
            f"{row['per_hour_mean']:.1f}",
            f"{row['discharge_s_per_hour_mean']:.1f} s",
        )
        for row in study.groups
    ]
    headings = ("Group", "Detector", "Kind", "Animals", "Per hour", "In discharge per hour")
    say("\n".join(aligned([headings, *rows])))
    kept = f" Kept from an earlier run: {study.reused}." * bool(study.reused)
    lost = f" Left out, and listed in problems.csv: {len(study.problems)}." * bool(study.problems)
    say(f"Wrote the results to {options.out}.{kept}{lost}")
