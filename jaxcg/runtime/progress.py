"""A progress bar and a notice of compilation, which both stay out of logs and of short runs."""

import math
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
COMPILING_SECONDS = 2.0
_PAUSE_SECONDS = 1.0  # Compilations that follow each other more closely than this are one wait.

# For each running call that has a `progress` argument, whether it wants any.
_wishes: list[bool] = []


class _CompilingNotice:
    """Tells a person who has waited for two seconds that jaxcg is compiling."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._timers: dict[int, threading.Timer] = {}  # Each thread that is compiling has one.
        self._wait_began = 0.0
        self._last_ended = -math.inf
        self._has_told = False

    def begin(self) -> None:
        """Note that this thread has begun to compile."""
        is_watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__)
        is_unwanted = bool(_wishes) and not any(_wishes)
        if not is_watched or is_unwanted or threading.get_ident() in self._timers:
            return
        with self._lock:
            now = time.monotonic()
            if not self._timers and now - self._last_ended > _PAUSE_SECONDS:
                self._wait_began = now
                self._has_told = False
            timer = threading.Timer(self._wait_began + COMPILING_SECONDS - now, self._tell)
            self._timers[threading.get_ident()] = timer
            timer.start()

    def end(self) -> None:
        """Note that this thread has finished compiling, if it was."""
        timer = self._timers.pop(threading.get_ident(), None)
        if timer is not None:
            timer.cancel()
            self._last_ended = time.monotonic()

    def _tell(self) -> None:
        with self._lock:
            if not self._has_told:
                print("Compiling. A call like this one will start sooner next time.", file=sys.stderr, flush=True)
            self._has_told = True


COMPILING = _CompilingNotice()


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
    _wishes.append(enabled)
    try:
        if enabled and (on_terminal or log):
            with _shown(total, description, on_terminal) as advance:
                yield advance
        else:
            yield lambda k=1: None
    finally:
        _wishes.remove(enabled)


@contextmanager
def _shown(total: float, description: str, on_terminal: bool) -> Iterator[Callable[..., None]]:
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
