"""Power curves."""

import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxcg.plots.power import draw_power
from jaxcg.plots.style import Axes
from jaxcg.runtime.checks.values import check_count
from jaxcg.runtime.progress import progress_bar
from jaxcg.studies.designs.design import TwoArms
from jaxcg.studies.designs.replicate import Generator, Source, make_sources
from jaxcg.studies.engine.chunks import MAX_SIMULATIONS, Chunk
from jaxcg.studies.engine.executors import check_execution, connected, execute, thread_count
from jaxcg.studies.power.plan import DEFAULT_TESTS, MAX_EFFECTS, Plan, check_list, make_plan, undefined_cautions
from jaxcg.studies.power.rejections import Task, add_counts, chunk_size, power_rows, run_replicates


def _run(numbered: tuple[int, Task]) -> Chunk:
    return run_replicates(numbered[1])


def simulate_power(
    sources: list[Source],
    plan: Plan,
    replicates: range,
    *,
    workers: int | None,
    batch_size: int | None = None,
    client: Any = None,
    progress: str | None,
) -> list[list[dict[str, Any]]]:
    """Each source's rows of a power table. `progress` labels the progress bar, or turns it off."""
    total = len(sources) * len(replicates)
    counts: list[Chunk] = [{} for _ in sources]
    with connected(client) as client, progress_bar(total, progress or "", progress is not None) as advance:
        # Several chunks a thread, so that the threads finish together.
        share = max(total // (16 * thread_count(workers, client)), 32)
        size = min(chunk_size(max(source.n for source in sources), plan), share)
        tasks = (
            (position, Task(source, plan, start, min(start + size, replicates.stop), batch_size))
            for position, source in enumerate(sources)
            for start in replicates[::size]
        )
        for done in execute(_run, tasks, workers, client):
            position, task = done.task
            counts[position] = add_counts([counts[position], done.result])
            advance(task.stop - task.start)
    return [power_rows(plan, [count]) for count in counts]


def power_curve(
    design: TwoArms | Generator,
    effects: Sequence[float],
    assumed_taus: Sequence[float] | None = None,
    tests: Sequence[str] = DEFAULT_TESTS,
    *,
    key: Any,
    n_simulations: int = 1000,
    n_permutations: int = 1000,
    alpha: float = 0.05,
    assumed_copula: str = "clayton",
    horizon: float | None = None,
    workers: int | None = None,
    batch_size: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Estimate by simulation how often two-sample tests reject.

    All tests and assumed taus see the same data sets. The result depends on the key, the design and the effect, and
    not on the other effects, taus or tests, nor on `workers`, `batch_size` or `client`.

    Parameters
    ----------
    design : Design, Trial or function
        A function takes a JAX key and an effect, returns the arrays ``(time, event, group)`` and perhaps
        ``dropout``, and works under ``jax.jit``.
    effects : sequence of float
        The effects to simulate. At the null effect the result is the test's level.
    assumed_taus : sequence of float
        The Kendall's taus that the tests assume. The logrank test needs none.
    tests : sequence of {"l1", "logrank", "rmst", "bootstrap"}
        The tests to run.
    key : int or JAX key
        The source of randomness.
    n_simulations : int
        Data sets for each effect.
    n_permutations : int
        Permutations or resamples for each data set. A test stops early once its decision is certain.
    alpha : float
        A test rejects when p <= alpha.
    assumed_copula : str
        The family that the tests assume, whichever family the design draws from.
    horizon : float, optional
        The end of the period compared; required by ``"rmst"`` and ``"bootstrap"``.
    workers : int, optional
        Local threads. By default all cores and all JAX devices work.
    batch_size : int, optional
        Replicates on a device at once. Lower it if a GPU runs out of memory.
    client : distributed.Client or str, optional
        A Dask cluster to run on, or its scheduler's address.
    progress : bool
        Whether a long run shows a progress bar on a terminal.

    Returns
    -------
    DataFrame
        One row for each ``effect``, ``test`` and ``assumed_tau`` (NaN for logrank), with the share of rejections
        ``power``, its Monte Carlo standard error ``se``, the realised censored shares ``censored``, ``censored1``
        and ``censored2`` (overall and by group), and the number of replicates in which the test was ``undefined``.
        Those count as not rejected, with a warning: the RMST test is undefined past a group's follow-up.
        With drop-outs, the mean numbers of ``events`` and ``dropouts`` follow, overall and by group.

    Examples
    --------
    >>> import jaxcg
    >>> design = jaxcg.Design(n1=20, n2=30, copula=jaxcg.Clayton(tau=0.5), censoring=0.25)
    >>> table = jaxcg.power_curve(design, effects=[0, 1], assumed_taus=[0.5], key=0, n_simulations=100)
    >>> table[["effect", "test"]].values.tolist()
    [[0.0, 'l1'], [0.0, 'logrank'], [1.0, 'l1'], [1.0, 'logrank']]
    """
    plan = make_plan(tests, assumed_copula, assumed_taus, n_permutations, alpha, horizon)
    n_simulations = check_count("n_simulations", n_simulations, 1, MAX_SIMULATIONS)
    check_execution(workers, batch_size, client)
    sources = make_sources(design, check_list("effects", effects, MAX_EFFECTS), key, "effects")
    label = "Simulating" if progress else None
    rows = simulate_power(
        sources, plan, range(n_simulations), workers=workers, batch_size=batch_size, client=client, progress=label
    )
    table = pd.DataFrame(
        [{"effect": source.effect} | row for source, own in zip(sources, rows, strict=True) for row in own]
    )
    for caution in undefined_cautions(table, n_simulations):
        warnings.warn(caution, stacklevel=2)
    return table


def plot_power(table: pd.DataFrame, *, alpha: float | None = 0.05, ax: Axes | None = None) -> Axes:
    """Draw power against effect, with a line for each test and assumed tau and bars of two standard errors.

    Parameters
    ----------
    table : DataFrame
        From :func:`power_curve`, or one design's rows of a study's results.
    alpha : float or None
        Where to draw the nominal level.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import jaxcg
    >>> design = jaxcg.Design(n1=20, n2=30, copula=jaxcg.Clayton(tau=0.5), censoring=0.25)
    >>> table = jaxcg.power_curve(design, effects=[0, 1], assumed_taus=[0.5], key=0, n_simulations=100)
    >>> jaxcg.plot_power(table).get_xlabel()
    'Effect'
    """
    needed = ["effect", "test", "assumed_tau", "power", "se"]
    if not isinstance(table, pd.DataFrame) or table.empty or not set(needed) <= set(table.columns):
        raise ValueError(f"table must be a DataFrame with at least one row and the columns {', '.join(needed)}")
    if table.duplicated(needed[:3]).any():
        raise ValueError("table holds several rows for one effect, test and assumed tau; select one design's rows")
    return draw_power(table, alpha, ax)
