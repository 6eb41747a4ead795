"""Predicted curves as callables, the form that scikit-survival's scorers and pipelines expect."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxcg.runtime.checks.times import step_values


@dataclass(frozen=True, eq=False)
class StepFunction:
    """A survival curve that is `y[i]` from time `x[i]` on, and 1 before the first."""

    x: np.ndarray
    y: np.ndarray

    def __call__(self, t: ArrayLike) -> float | np.ndarray:
        return step_values(self.x, self.y, 1.0, t)


def step_functions(times: np.ndarray, survival: np.ndarray) -> np.ndarray:
    """One for each row of a (subjects, times) matrix."""
    return np.array([StepFunction(times, row) for row in survival], dtype=object)
