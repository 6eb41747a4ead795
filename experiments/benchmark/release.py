"""Today's code beside the last release, from git. Each lives in a process of its own, and the two take turns."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple

RELEASE = "b54e4f9"
HERE = Path(__file__).parent
RISK = "resampling_risk=0.0001"


class Task(NamedTuple):
    """Calls of functions in tasks.py."""

    then: str
    now: dict[str, str]
    """Further rows, by name, where today's call differs."""
    rounds: int = 3
    warm_up: bool = True


TASKS = {
    "L1 test": Task("l1_test()", {}, 7),
    "RMST test": Task("rmst_test()", {}, 7),
    "Slice of the grids": Task("grids()", {"risk 0.0001": f"grids({RISK})"}, 1),
    "Trial cell, L1": Task("trial_cell('l1')", {"risk 0.0001": f"trial_cell('l1', {RISK})"}),
    "Trial cell, RMST": Task("trial_cell('rmst')", {"risk 0.0001": f"trial_cell('rmst', {RISK})"}),
    "Sample size, RMST, first call": Task("size('rmst', True)", {"by Wald": "size('rmst_wald', True)"}, 1, False),
    "Sample size, RMST": Task("size('rmst')", {"by Wald": "size('rmst_wald')"}),
    "Forest, fit 5,000": Task("fit(5000)", {}),
    "Forest, fit 50,000": Task("fit(50_000)", {}, 1),
    "Forest, predict 50,000": Task("predict(50_000)", {}, 1),
}


@contextmanager
def serving(root: Path | str) -> Iterator[subprocess.Popen]:
    code = f"import sys; sys.path[:0] = {[str(root), str(HERE)]!r}; import tasks; tasks.serve()"
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as job:
        yield job


def ask(job: subprocess.Popen, call: str) -> tuple[float, object]:
    print(call, file=job.stdin, flush=True)
    return json.loads(job.stdout.readline())


def compare(name: str, task: Task, old: subprocess.Popen, new: subprocess.Popen) -> dict:
    calls = {"then": (old, task.then), name: (new, task.then)}
    calls |= {f"{name}, {change}": (new, call) for change, call in task.now.items()}
    for job, call in list(calls.values())[: 2 * task.warm_up]:
        ask(job, call)
    runs = [{row: ask(*call) for row, call in calls.items()} for _ in range(task.rounds)]
    if runs[0]["then"][1] != runs[0][name][1]:
        raise RuntimeError(f"{name}: the two versions give different results")
    seconds = {row: median(run[row][0] for run in runs) for row in calls}
    then = seconds.pop("then")
    return {row: {"then_seconds": then, "seconds": now, "times": then / now} for row, now in seconds.items()}


def release() -> dict:
    """Against version 0.2.0, with identical results unless a row names a change."""
    archive = subprocess.run(
        ["git", "-C", HERE.parents[1], "archive", RELEASE, "jaxcg"], capture_output=True, check=True
    )
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        with serving(folder) as old, serving(HERE.parents[1]) as new:
            return {row: found for name in TASKS for row, found in compare(name, TASKS[name], old, new).items()}
