"""A trial as it is run: staggered entry, Weibull survival, dependent drop-out, and an analysis on one date."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxcg.core.copulas.base import Copula
from jaxcg.core.sampling.pairs import default_streams, sample_exponentials, subject_keys

ByArm = ArrayLike | tuple[ArrayLike, ArrayLike]


class TrialData(NamedTuple):
    """The data of one simulated trial."""

    time: Float[Array, " n"]
    """The time from entry to the event, the drop-out or the analysis, whichever came first."""
    event: Bool[Array, " n"]
    """Whether the subject's time ended in the event."""
    group: Bool[Array, " n"]
    """The subject's arm: False for the first, and True for the second."""
    dropout: Bool[Array, " n"] | None
    """Whether the time ended in a drop-out. It is None if a user's generator does not tell drop-outs apart."""


@default_streams
def sample_trial(
    key: PRNGKeyArray,
    effect: ArrayLike,
    copula: Copula,
    *,
    n1: ArrayLike,
    n: int,
    median: ArrayLike,
    accrual: ArrayLike = 0.0,
    follow_up: ByArm | None = None,
    dropout_rate: ByArm = 0.0,
    shape: ArrayLike = 1.0,
    delay: ArrayLike = 0.0,
    events: ArrayLike | None = None,
    n2: ArrayLike | None = None,
) -> TrialData:
    """Draw one trial of `n` rows, static under `jit`. The other parameters are those of `jaxcg.Trial`.

    One key with several values of `events` or `follow_up` gives the same trial at several interim looks.

    With `n2`, the rows after the first `n1 + n2` are padding, and their events do not count towards `events`.

    Examples
    --------
    >>> from jaxcg.core import Clayton
    >>> data = sample_trial(jax.random.key(0), 0.0, Clayton(tau=0.5), n1=50, n=100, median=12, accrual=6, events=40)
    >>> int(data.event.sum())
    40
    """
    if follow_up is None and events is None:
        raise ValueError("give follow_up, events or both, to say when the trial is analysed")
    entry_key, outcome_key = subject_keys(key, 2)
    group = jnp.arange(n) >= n1

    def by_arm(value: ByArm) -> Array:
        first, second = jnp.broadcast_to(jnp.asarray(value, float), (2,))
        return jnp.where(group, second, first)

    x, y = sample_exponentials(outcome_key, copula, n)
    # x is the cumulative hazard at the event. The second arm's grows exp(effect) times as fast after the delay.
    onset = math.log(2) * (jnp.asarray(delay, float) / median) ** shape
    baseline = jnp.where(group & (x > onset), onset + (x - onset) * jnp.exp(-jnp.asarray(effect, float)), x)
    event_time = median * (baseline / math.log(2)) ** (1 / shape)
    dropout_time = jnp.where(by_arm(dropout_rate) > 0, y / by_arm(dropout_rate), jnp.inf)
    entry = accrual * jax.vmap(jax.random.uniform)(subject_keys(entry_key, n))

    exit_time = jnp.minimum(event_time, dropout_time)
    dies = event_time <= dropout_time
    analysis: ArrayLike = 0.0
    if follow_up is not None:
        analysis = accrual + by_arm(follow_up)
    if events is not None:
        counts = dies
        if n2 is not None:
            counts &= jnp.arange(n) < n1 + n2
        analysis = jnp.maximum(analysis, jnp.sort(jnp.where(counts, entry + exit_time, jnp.inf))[events - 1])
    seen = entry + exit_time <= analysis
    return TrialData(jnp.where(seen, exit_time, jnp.maximum(analysis - entry, 0)), seen & dies, group, seen & ~dies)
