"""The data of a scenario's replicates, drawn on the device from a design or from the user's function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple
from uuid import UUID, uuid4

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray

from jaxcg.core.estimator.sample import Sample, sort_sample
from jaxcg.core.numerics.schedule import over_batch
from jaxcg.core.sampling.trials import TrialData
from jaxcg.runtime.checks.values import check_count, check_real
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.threads import in_float64
from jaxcg.studies.designs.design import Draw, TwoArms, check_effect, data_frame
from jaxcg.studies.engine.chunks import MAX_SIMULATIONS
from jaxcg.studies.engine.keys import replicate_keys, scenario_seed

Generator = Callable[[PRNGKeyArray, Array], Any]

# What each of a generator's checks requires, in the order in which _UserDraw makes them.
_REQUIRED = (
    "times that are finite and not negative",
    "events that are 0 or 1",
    "exactly two groups",
    "drop-outs that are 0 or 1, and 0 where there is an event",
)


@dataclass(frozen=True)
class _UserDraw:
    function: Generator = field(compare=False)
    # One call's copies on a worker share a compilation. The next call does not: a global may have changed since.
    call: UUID = field(default_factory=uuid4)

    def __call__(self, key: PRNGKeyArray, effect: Array) -> tuple[TrialData, Array]:
        """The data, and which of `_REQUIRED` they meet."""
        drawn = self.function(key, effect)
        if not isinstance(drawn, tuple | list) or len(drawn) not in (3, 4):
            raise ValueError(
                "design(key, effect) must return a tuple of three arrays: time, event, group. A fourth is dropout"
            )
        time, event, group, *dropout = columns = [jnp.asarray(column) for column in drawn]
        if time.ndim != 1 or time.size < 2 or any(column.shape != time.shape for column in columns):
            raise ValueError(
                "design(key, effect) must return vectors of one length, 2 or more; "
                f"got shapes {', '.join(str(column.shape) for column in columns)}"
            )
        second = group != group.min()
        passed = [
            jnp.all(jnp.isfinite(time) & (time >= 0)),
            jnp.all((event == 0) | (event == 1)),
            jnp.any(second) & jnp.all(~second | (group == group.max())),
            *(jnp.all((flags == 0) | (flags == 1) & (event == 0)) for flags in dropout),
        ]
        data = TrialData(time.astype(float), event.astype(bool), second, dropout[0].astype(bool) if dropout else None)
        return data, jnp.stack(passed)


class Source(NamedTuple):
    """A scenario, ready to draw from."""

    draw: Draw | _UserDraw
    """Static: scenarios with an equal `draw` share a compilation."""
    effect: float
    traced: dict[str, Any]
    """What else a `Draw` takes."""
    n: int
    """The number of subjects. Further rows are padding."""
    seed: np.ndarray


def make_sources(design: TwoArms | Generator, effects: list[Any], key: Any, name: str = "effect") -> list[Source]:
    """Check a design and its effects, and make a source for each effect."""
    if isinstance(design, TwoArms):
        draw, traced = design._sampler()
        return [
            Source(draw, effect, traced, design.n1 + design.n2, scenario_seed(key, design._scenario(effect)))
            for effect in (check_effect(name, value, design._covariate) for value in effects)
        ]
    if not callable(design):
        raise ValueError(f"design must be a jaxcg.Design, a Trial or a function of a key and an effect; got {design!r}")
    own = _UserDraw(design)
    try:
        with in_float64():
            n = jax.eval_shape(own, jax.random.key(0), 0.0)[0].time.size
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ValueError(
            "design(key, effect) must work under jax.jit: write it with jax.numpy and jax.random, and use "
            f"jnp.where in place of `if`. JAX said: {str(error).splitlines()[0]}"
        ) from error
    return [
        Source(own, effect, {}, n, scenario_seed(key, {"effect": effect}))
        for effect in (check_real(name, value) for value in effects)
    ]


@partial(tuned_jit, static_argnames=("draw", "schedule"))
def _draw_batch(draw: Any, effect: Array, traced: dict[str, Any], seed: Array, indices: Array, schedule: str) -> Any:
    def one(index: Array) -> Any:
        data_key, permutation_key = replicate_keys(seed, index)
        drawn = (
            draw(data_key, effect)
            if isinstance(draw, _UserDraw)
            else (draw(data_key, effect, traced), jnp.ones(1, bool))
        )
        return *drawn, permutation_key

    return over_batch(one, indices, schedule)


def _draw(source: Source, indices: np.ndarray, schedule: str) -> tuple[TrialData, PRNGKeyArray]:
    """The data and the permutation keys of the replicates `indices`, each with a leading axis."""
    data, passed, keys = _draw_batch(
        source.draw, source.effect, source.traced, source.seed, indices.astype(np.uint32), schedule
    )
    for position, check in np.argwhere(~np.asarray(passed))[:1]:
        raise ValueError(
            f"design(key, effect) must return {_REQUIRED[check]}, "
            f"but did not in replicate {indices[position]} at effect {source.effect:g}"
        )
    return data, keys


@partial(tuned_jit, static_argnames="schedule")
def _sort_batch(data: TrialData, n: Array, schedule: str) -> Sample:
    return over_batch(lambda one: sort_sample(one.time, one.event, one.group, n, one.dropout), data, schedule)


def simulate(source: Source, indices: np.ndarray, schedule: str) -> tuple[Sample, PRNGKeyArray]:
    """The same, sorted for the tests."""
    data, keys = _draw(source, indices, schedule)
    return _sort_batch(data, source.n, schedule), keys


def draw_replicate(design: TwoArms | Generator, effect: float, replicate: int, *, key: Any) -> pd.DataFrame:
    """Draw again the data of one replicate of a power curve or a study.

    Parameters
    ----------
    design : Design, Trial or function
        As given to :func:`power_curve`, or as a row of a study's results describes it.
    effect : float
        The scenario's effect.
    replicate : int
        The replicate's index, from 0.
    key : int or JAX key
        The key given to :func:`power_curve`, or the study's seed.

    Returns
    -------
    DataFrame
        ``time``, ``event`` and ``group`` (1 or 2), and ``dropout`` if the design tells drop-outs apart.
        ``.attrs["key"]`` is the key of the replicate's permutations.

    Examples
    --------
    >>> import jaxcg
    >>> design = jaxcg.Design(n1=20, n2=30, copula=jaxcg.Clayton(tau=0.5), censoring=0.5)
    >>> jaxcg.draw_replicate(design, effect=0.4, replicate=17, key=0).shape
    (50, 3)
    """
    index = check_count("replicate", replicate, 0, MAX_SIMULATIONS - 1)
    (source,) = make_sources(design, [effect], key)
    with in_float64():
        data, keys = _draw(source, np.array([index]), "stream")
    frame = data_frame(jax.tree.map(lambda column: np.asarray(column)[0, : source.n], data))
    frame.attrs["key"] = keys[0]
    return frame
