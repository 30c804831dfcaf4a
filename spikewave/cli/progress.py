"""A progress bar for long work, shown on a terminal only."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_LINE_EVERY_S = 10.0


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the share that is done."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def file_counter() -> Iterator[Callable[[int, int], None]]:
    """Give a function that takes the files done and in all. A log gets a line now and then."""
    if sys.stderr.isatty():
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task("Recordings")
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    due_at = 0.0

    def tell(done: int, total: int) -> None:
        nonlocal due_at
        if done == total or time.monotonic() >= due_at:
            due_at = time.monotonic() + _LINE_EVERY_S
            print(f"{done} of {total} recordings done", file=sys.stderr, flush=True)

    yield tell
