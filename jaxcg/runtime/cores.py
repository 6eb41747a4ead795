"""How many cores this process may use, on a machine that it may share."""

import multiprocessing
import os
from functools import cache


@cache  # joblib reads several files for it, which takes as long as a small test.
def core_count() -> int:
    """joblib's count, which obeys the affinity that Slurm sets, a container's quota and LOKY_MAX_CPU_COUNT."""
    from joblib import cpu_count  # It takes a tenth of a second to import, which the command's help is spared.

    # This is how joblib gives a worker its share. Elsewhere the variable is often 1 for the sake of BLAS alone.
    share = os.environ.get("OMP_NUM_THREADS", "")
    if share.isdecimal() and multiprocessing.current_process().name.startswith("LokyProcess"):
        return max(min(cpu_count(), int(share)), 1)
    return cpu_count()
