"""The progress bar, drawn only on a terminal."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(size: int | None, *, wanted: bool) -> Iterator[Callable[[int, float], None]]:
    """Yield a function of the rows and the bytes done. `size` is None for a pipe."""
    if not wanted or sys.stderr is None or not sys.stderr.isatty():
        yield lambda rows, bytes_done: None
        return
    from rich import console, progress

    clock = progress.TimeElapsedColumn() if size is None else progress.TimeRemainingColumn()
    with progress.Progress(
        progress.TextColumn("{task.fields[rows]:,} rows"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        clock,
        console=console.Console(file=sys.stderr, soft_wrap=True, markup=False, highlight=False),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task("", total=size, rows=0)
        yield lambda rows, bytes_done: bar.update(task, completed=bytes_done, rows=rows)
