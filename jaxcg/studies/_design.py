"""A two-sample simulation design, checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxcg.core.copulas import Copula
from jaxcg.core.designs import COVARIATES, TwoSampleData, sample_design
from jaxcg.core.schedule import padded_length
from jaxcg.runtime.checks import check_copula, check_count, check_key, check_real
from jaxcg.runtime.threads import in_float64

MAX_GROUP_SIZE = 1_000_000
# A hazard ratio of e^50 is far past any use, and the times still fit in a float when it scales a normal draw.
MAX_EFFECT = 50.0


def check_censoring(value: Any) -> tuple[float, float]:
    """Each group's censoring parameter, from one share or a pair."""
    shares = list(value) if isinstance(value, list | tuple) or np.ndim(value) == 1 else [value, value]
    if len(shares) != 2:
        raise ValueError(f"censoring must be one share, or a pair with one share for each group; got {value!r}")
    first, second = (check_real("censoring", share) for share in shares)
    if not (0 <= first < 1 and 0 <= second < 1):
        raise ValueError(f"censoring must be at least 0 and below 1; got {value!r}")
    return first, second


def check_effect(name: str, value: Any, covariate: str) -> float:
    """An effect that the design can take."""
    effect, lowest = check_real(name, value), max(COVARIATES[covariate].lowest, -MAX_EFFECT)
    if not lowest <= effect <= MAX_EFFECT:
        raise ValueError(f"{name} must lie from {lowest:g} to {MAX_EFFECT:g} in the {covariate} design; got {value!r}")
    return effect


def data_frame(data: TwoSampleData) -> pd.DataFrame:
    """A simulated data set as users get it."""
    time, event, group = (np.asarray(column) for column in data)
    return pd.DataFrame({"time": time, "event": event, "group": 1 + group.astype(np.int64)})


@dataclass(frozen=True)
class Design:
    """How to simulate a two-group trial with dependent censoring.

    (U, V) come from the copula. The event time is ``-log(U) exp(-beta z)`` and the censoring time is
    ``-log(V) (1 - r) / r``, so that time is measured in mean survival times of a subject with z = 0.

    Parameters
    ----------
    n1, n2 : int
        The sizes of the groups.
    copula : Copula
        The true dependence between event and censoring times.
    censoring : float or pair of floats
        r in [0, 1), for both groups or for each: the share that would be censored with z = 0 under independence.
        Dependence and the effect change the realised share.
    covariate : {"binary", "normal_mean", "normal_spread", "poisson"}
        What the effect is. ``"binary"``: the second group's log hazard ratio beta. In the others beta = 1, and the
        first group's z is N(0, 1), N(0, 1) or Poisson(1), while the second's is N(effect, 1), N(0, effect^2) or
        Poisson(1 + effect). The groups are alike at effect 0, or 1 for ``"normal_spread"``.

    Examples
    --------
    >>> import jaxcg
    >>> design = jaxcg.Design(n1=20, n2=30, copula=jaxcg.Clayton(tau=0.5), censoring=(0.1, 0.5))
    >>> design.sample(effect=-0.4, key=0).groupby("group").size().tolist()
    [20, 30]
    """

    n1: int
    n2: int
    copula: Copula
    censoring: float | tuple[float, float]
    covariate: str = "binary"

    def __post_init__(self) -> None:
        for name in ("n1", "n2"):
            object.__setattr__(self, name, check_count(name, getattr(self, name), 1, MAX_GROUP_SIZE))
        check_copula(self.copula)
        shares = check_censoring(self.censoring)
        object.__setattr__(self, "censoring", shares if np.ndim(self.censoring) else shares[0])
        if not isinstance(self.covariate, str) or self.covariate not in COVARIATES:
            raise ValueError(f"covariate must be one of {', '.join(COVARIATES)}; got {self.covariate!r}")

    def sample(self, effect: float, *, key: Any) -> pd.DataFrame:
        """Draw one data set.

        Parameters
        ----------
        effect : float
            The second group's effect.
        key : int or JAX key
            The source of randomness.

        Returns
        -------
        DataFrame
            ``time``, ``event`` and ``group`` (1 or 2), one row a subject.
        """
        effect = check_effect("effect", effect, self.covariate)
        with in_float64():
            data = draw_padded(check_key(key), self, effect)
        return data_frame(data).iloc[: self.n1 + self.n2]


def padded_size(n: int) -> int:
    """Group sizes share a compilation. The padding is drawn and sorted too, so take the finer of the two ladders."""
    return padded_length(n, "vmap")


_sample_design = jax.jit(sample_design, static_argnames=("n", "covariate"))


def draw_padded(key: Any, design: Design, effect: float) -> TwoSampleData:
    """The design's subjects, followed by padding."""
    size = padded_size(design.n1 + design.n2)
    shares = check_censoring(design.censoring)
    return _sample_design(
        key, effect, design.copula, n1=design.n1, n=size, censoring=shares, covariate=design.covariate
    )
