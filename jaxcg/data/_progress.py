"""A progress bar that stays out of logs and of short runs."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

QUIET_SECONDS = 1.0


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
def progress_bar(total: float, description: str, enabled: bool = True) -> Iterator[Callable[..., None]]:
    """Yield ``advance(k=1)``, which any thread may call. The bar appears on a terminal's stderr after a second."""
    if not (enabled and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda k=1: None
        return
    started, lock = time.monotonic(), threading.Lock()
    done, bar, task = 0.0, None, None

    def advance(k: float = 1) -> None:
        nonlocal done, bar, task
        with lock:
            done += k
            if bar is not None:
                bar.update(task, completed=done)
            elif done < total and time.monotonic() - started >= QUIET_SECONDS:
                bar = stack.enter_context(_bar())
                task = bar.add_task(description, total=total, completed=done)

    with ExitStack() as stack:
        yield advance
