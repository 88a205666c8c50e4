"""A progress bar for long work, on a terminal or in a notebook. Elsewhere it shows nothing."""

from __future__ import annotations

import contextlib
import html
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

#: Takes a text, such as "1,200 rows", and the share of the work that is done, if that is known.
Show = Callable[[str, float | None], None]

_DELAY, _INTERVAL = 1.0, 0.25  # seconds: before the bar appears, and between two pictures of it


@contextlib.contextmanager
def progress_bar(*, wanted: bool = True, delay: float | None = None) -> Iterator[Show]:
    """Yield the function that updates the bar, which is removed at the end."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    draw = _in_notebook if _is_notebook() else _on_terminal if on_terminal else None
    if draw is None or not wanted:
        yield lambda text, share: None
        return
    with contextlib.ExitStack() as stack:
        due, shown = time.monotonic() + (_DELAY if delay is None else delay), None

        def show(text: str, share: float | None) -> None:
            nonlocal due, shown
            if shown is not None and draw is _on_terminal:  # it redraws by itself
                shown(text, share)
            elif time.monotonic() >= due:
                due, shown = time.monotonic() + _INTERVAL, shown or stack.enter_context(draw())
                shown(text, share)

        yield show


def _is_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


@contextlib.contextmanager
def _in_notebook() -> Iterator[Show]:
    """Plain HTML, since rich's bar would need the package ipywidgets there."""
    display: Any = sys.modules["IPython"].display
    handle = display.display(display.HTML(""), display_id=True)

    def show(text: str, share: float | None) -> None:
        value = "" if share is None else f' value="{share:.3f}"'
        handle.update(display.HTML(f"<progress{value}></progress> {html.escape(text)}"))

    try:
        yield show
    finally:
        handle.update(display.HTML(""))


@contextlib.contextmanager
def _on_terminal() -> Iterator[Show]:
    from rich import console, progress

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(file=sys.stderr, soft_wrap=True, markup=False, highlight=False),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=1 / _INTERVAL,
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda text, share: bar.update(
            task, description=text, completed=share, total=None if share is None else 1.0
        )
