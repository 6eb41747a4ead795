"""A Cox model's settings."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Annotated

from jaxcg.models.common.settings import About, AssumedFamily, AssumedTau, ModelSettings


def check_features(value: object) -> tuple[str | int, ...] | None:
    """Columns of X by name or by position."""
    if value is None:
        return None
    features = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if any(isinstance(feature, bool) or not isinstance(feature, str | Integral) for feature in features):
        raise ValueError(f"dropout_features must be a list of columns' names or positions, or None; got {value!r}")
    return tuple(int(feature) if isinstance(feature, Integral) else str(feature) for feature in features)


@dataclass(repr=False, eq=False)
class CoxSettings(ModelSettings):
    copula: AssumedFamily = "clayton"
    tau: AssumedTau = 0.0
    dropout_features: Annotated[
        tuple[str | int, ...] | None, About("The covariates of the drop-out's model.", check=check_features)
    ] = None
