import numpy as np
import pandas as pd
import pytest

from jaxcg import SurvivalTree


@pytest.fixture(scope="session")
def mixed():
    """Every kind of column, and a hazard that depends on three of them."""
    rng = np.random.default_rng(0)
    n = 120
    X = pd.DataFrame(
        {
            "dose": np.where(rng.random(n) < 0.15, np.nan, rng.integers(0, 12, n) / 2),
            "site": rng.choice(["north", "east", "south", "west"], n),
            "grade": pd.Categorical(rng.choice(["low", "mid", "high"], n), ["low", "mid", "high"], ordered=True),
            "smoker": rng.random(n) < 0.4,
        }
    )
    log_hazard = 2.0 * ~(X.dose <= 3) + 2.0 * X.site.isin(["east", "west"]) + 1.5 * (X.grade == "high")
    death, censoring = rng.exponential(30 * np.exp(-log_hazard)), rng.exponential(30, n)
    return X, pd.DataFrame({"time": np.minimum(death, censoring).round(2), "event": death <= censoring})


@pytest.fixture(scope="session")
def fitted(mixed):
    return SurvivalTree(tau=0.5, adjust=None).fit(*mixed, dropout="all")
