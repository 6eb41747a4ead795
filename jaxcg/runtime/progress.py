"""A progress bar that stays out of logs and of short runs."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from typing import Any

QUIET_SECONDS = 1.0
FIRST_LINE_SECONDS = 10.0
LINE_SECONDS = 60.0


def _bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
        speed_estimate_period=600,
    )


@contextmanager
def progress_bar(
    total: float, description: str, enabled: bool = True, *, log: bool = False
) -> Iterator[Callable[..., None]]:
    """Yield ``advance(k=1)``, which any thread may call.

    The bar appears on a terminal's stderr after a second. Elsewhere there is none, but `log` gives a line a minute.
    """
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (enabled and (on_terminal or log)):
        yield lambda k=1: None
        return
    started = time.monotonic()
    lock = threading.Lock()
    due = QUIET_SECONDS if on_terminal else FIRST_LINE_SECONDS
    done = 0.0
    bar = None
    task = None

    def advance(k: float = 1) -> None:
        nonlocal done, due, bar, task
        with lock:
            done += k
            elapsed = time.monotonic() - started
            if bar is not None:
                bar.update(task, completed=done)
            elif elapsed < due or not 0 < done < total:
                return
            elif on_terminal:
                bar = stack.enter_context(_bar())
                task = bar.add_task(description, total=total, completed=done)
            else:
                left = timedelta(seconds=round(elapsed * (total - done) / done))
                print(f"{description}: {done / total:.0%}, {left} left", file=sys.stderr, flush=True)
                due = elapsed + LINE_SECONDS

    with ExitStack() as stack:
        yield advance
