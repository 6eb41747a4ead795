"""How many cores this process may use, on a machine that it may share.

`joblib.cpu_count` is slow to import, and sees neither Slurm nor the quota of a nested cgroup.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path


def core_count() -> int:
    """The cores that this process may use: the least of its affinity, its cgroups' quotas, and Slurm's and joblib's."""
    limits = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1,
        _cgroup_cores(),
        _setting("SLURM_CPUS_PER_TASK") or _setting("SLURM_CPUS_ON_NODE"),
        _setting("LOKY_MAX_CPU_COUNT"),
        # This is how joblib gives a worker its share. Elsewhere it is often 1 for the sake of BLAS alone.
        _setting("OMP_NUM_THREADS") if _in_joblib_worker() else None,
    ]
    return min(limit for limit in limits if limit)


def _setting(name: str) -> int | None:
    text = os.environ.get(name, "").strip()
    return int(text) if text.isdecimal() else None


def _in_joblib_worker() -> bool:
    module = sys.modules.get("multiprocessing.process")
    return module is not None and module.current_process().name.startswith("LokyProcess")


@cache
def _cgroup_cores(root: Path = Path("/")) -> int | None:
    quotas = []
    for folder, names in _cgroups(root):
        # No quota is a missing file, "max" or -1.
        with suppress(OSError, ValueError):
            quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
            if quota > 0 and period > 0:
                quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def _cgroups(root: Path) -> Iterator[tuple[Path, tuple[str, ...]]]:
    """This process's cgroups and all above them, each with the files that would hold its quota and period."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for level in (group, *group.parents):
                if not controllers:  # version 2
                    yield root / "sys/fs/cgroup" / level, ("cpu.max",)
                elif "cpu" in controllers.split(","):
                    yield root / "sys/fs/cgroup/cpu" / level, ("cpu.cfs_quota_us", "cpu.cfs_period_us")
