"""Predicted curves as callables, the form that scikit-survival's scorers and pipelines expect."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from jaxcg.runtime.checks.times import step_values


@dataclass(frozen=True, eq=False)
class StepFunction:
    """A curve that is `y[i]` from time `x[i]` on, and `start` before the first: 1 for survival and 0 for a hazard."""

    x: np.ndarray
    y: np.ndarray
    start: float = field(default=1.0, kw_only=True, repr=False)

    def __call__(self, t: ArrayLike) -> float | np.ndarray:
        return step_values(self.x, self.y, self.start, t)

    @property
    def domain(self) -> tuple[float, float]:
        """The times that the data cover, as in scikit-survival. Beyond them this curve keeps its last value."""
        return 0.0, float(self.x[-1])


def step_functions(times: np.ndarray, values: np.ndarray, start: float = 1.0) -> np.ndarray:
    """A function for each row of a (subjects, times) matrix."""
    return np.array([StepFunction(times, row, start=start) for row in values], dtype=object)
