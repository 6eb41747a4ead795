"""Planning with a generator of one's own, and with a resampling risk."""

import json

import jax
import jax.numpy as jnp
import pytest
from scipy import stats

import jaxcg

TRIAL = {"n1": 40, "tau": 0.0, "median": 12, "accrual": 18, "follow_up": 12, "effects": [0.0]}
CONFIG = {"kind": "trial", "seed": 2, "assumed_taus": [0], "n_simulations": 40, "n_permutations": 199, "grid": TRIAL}


@pytest.mark.slow
def test_a_generators_size_is_that_of_the_z_test():
    """With no censoring and a late horizon, the RMST difference is a difference of means."""

    def generate(key, effect, n1, n2):
        group = jnp.arange(n1 + n2) >= n1
        time = jnp.minimum(jax.random.uniform(key, (n1 + n2,)) + effect * group, 2)
        return time.at[jnp.array([0, -1])].set(2), jnp.ones(n1 + n2, bool), group

    found = jaxcg.sample_size(generate, 0.04, test="rmst_wald", horizon=2, assumed_tau=0, ratio=2, key=0)
    needed = (stats.norm.ppf(0.975) + stats.norm.ppf(0.8)) ** 2 * (1 + 1 / 2) / 12 / 0.04**2
    # The two subjects who last to the horizon add a little variance, and take a little from the difference.
    assert found.n2 == 2 * found.n1
    assert needed < found.n1 < 1.2 * needed


@pytest.mark.slow
def test_a_folder_records_its_risk_and_saved_pvalues_run_in_full(tmp_path):
    config = CONFIG | {"tests": ["l1"], "save_pvalues": True}
    for name, risk in {"full": 0.0, "risky": 0.04}.items():
        jaxcg.run_study(config | {"resampling_risk": risk}, tmp_path / name)
    assert json.loads((tmp_path / "risky" / "study.json").read_text())["config"]["resampling_risk"] == 0.04
    assert (tmp_path / "full" / "replicates.csv").read_text() == (tmp_path / "risky" / "replicates.csv").read_text()
    with pytest.raises(ValueError, match="resampling_risk"):
        jaxcg.run_study(config, tmp_path / "risky")
