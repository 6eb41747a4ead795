"""``jaxcg check``: does the device give the CPU's results, and how fast?"""

import time
from collections.abc import Callable
from typing import Any

import typer

import jaxcg
from jaxcg.cli.flags.common import Json
from jaxcg.cli.terminal import show, show_json

TOLERANCE = 1e-8  # Devices add in different orders, so their results may differ by rounding, but by no more.


def _tasks(scale: int) -> dict[str, Callable[[str], Any]]:
    """The computations to compare, by name. `scale` multiplies their numbers of permutations and simulations.

    Each takes a schedule and returns numbers. Studies and trees ignore it, and take their schedule from the device.
    """
    pbc = jaxcg.load_pbc().dropna(subset="trt")
    copula = jaxcg.Clayton(tau=0.375)
    data = (pbc["time"], pbc["status"] == 2, pbc["trt"], copula)
    transplant = pbc["status"] == 1
    run: dict[str, Any] = {"key": 0, "n_permutations": 2000 * scale, "progress": False}
    design = jaxcg.Design(150, 150, copula, 0.25)
    y = pbc[["time"]].assign(event=data[1])

    def tree(_: str) -> Any:
        grown = jaxcg.SurvivalTree(tau=0.375, max_depth=1).fit(pbc[["age", "bili", "albumin"]], y, progress=False)
        return grown.to_frame().loc[0, ["cutoff", "pvalue", "statistic"]]

    return {
        "L1 test": lambda schedule: jaxcg.permutation_test(*data, schedule=schedule, **run).null_statistics,
        "RMST test, drop-outs": lambda schedule: (
            jaxcg.rmst_test(*data, 3650, dropout=transplant, schedule=schedule, **run).null_statistics
        ),
        "power curve": lambda _: (
            jaxcg.power_curve(design, [-0.3], [0, 0.5], key=0, n_simulations=50 * scale, progress=False).power
        ),
        "tree": tree,
    }


def _warm(task: Callable[[str], Any], device: Any, schedule: str) -> tuple[Any, float]:
    """Run a task once to compile it, and then return the result and the seconds of a second run."""
    import jax
    import numpy as np

    with jax.default_device(device):
        task(schedule)
        start = time.perf_counter()
        return np.asarray(task(schedule), float), time.perf_counter() - start


def command(as_json: Json = False) -> None:
    """Compare the default device's results and speed with the CPU's. The exit status is 1 if results differ."""
    import jax
    import numpy as np
    import pandas as pd

    from jaxcg.runtime.cores import core_count

    try:
        device = jax.local_devices()[0]
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError as error:
        raise ValueError(f"JAX could not start both the device and the CPU: {error}. Unset JAX_PLATFORMS.") from None
    has_gpu = device.platform != "cpu"
    about = {"device": f"{device.platform}: {device.device_kind}", "cores": core_count(), "jax": jax.__version__}

    def say(text: str) -> None:
        if not as_json:
            show(text)

    say(f"Device {about['device']}; {about['cores']} CPU cores; JAX {jax.__version__}; jaxcg {jaxcg.__version__}")
    if not has_gpu:
        say(
            'JAX sees no GPU, so the tests run the GPU schedule on the CPU. For one, install "jaxcg[cuda]" or [cuda12].'
        )
    rows: list[dict[str, Any]] = []
    if has_gpu:
        tasks = list(_tasks(10).items())
    else:
        tasks = list(_tasks(1).items())[:2]  # Only the two tests can be told to use the GPU's schedule on a CPU.
    for name, task in tasks:
        ours, seconds = _warm(task, device, "wide")
        theirs, cpu_seconds = _warm(task, cpu, "stream")
        difference = float(np.max(np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1)))
        rows.append({"task": name, "difference": difference, "device_seconds": seconds, "cpu_seconds": cpu_seconds})
    agree = all(row["difference"] <= TOLERANCE for row in rows)
    say("\n" + pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format))
    if agree:
        say("\nAll results agree.")
    else:
        say("\nThe results DIFFER. Use JAX_PLATFORMS=cpu, and report this output.")
    if as_json:
        show_json(about | {"agree": agree, "tasks": rows})
    if not agree:
        raise typer.Exit(1)
