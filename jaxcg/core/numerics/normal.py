"""The standard normal distribution's critical values, in plain Python, so that nothing is compiled or imported."""

from statistics import NormalDist


def normal_critical_value(alpha: float, sides: int = 2) -> float:
    """The z beyond which a test at level `alpha` rejects: 1.96 for 0.05 and two sides.

    An interval at the confidence level 1 - alpha reaches so many standard errors from its estimate.
    """
    return -NormalDist().inv_cdf(alpha / sides)  # The lower tail keeps its digits for a small alpha.
