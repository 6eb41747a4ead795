import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcg
from jaxcg.studies.engine.keys import replicate_keys, scenario_seed

GOOD = {"n1": 20, "n2": 30, "copula": jaxcg.Clayton(tau=0.5), "censoring": 0.5}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n1", 0), ("n1", 2.5), ("n2", True), ("n2", 10**7), ("copula", "clayton"), ("covariate", "normal"),
        ("censoring", 1), ("censoring", -0.1), ("censoring", np.nan), ("censoring", "0.5"), ("censoring", None),
        ("censoring", (0.1, 0.2, 0.3)), ("censoring", (0.1, 50)),
    ],
)  # fmt: skip
def test_a_bad_design_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        jaxcg.Design(**GOOD | {name: value})


@pytest.mark.parametrize(
    ("covariate", "effect"), [("poisson", -1.1), ("normal_spread", -1), ("binary", 1e3), ("binary", np.inf)]
)
def test_an_impossible_effect_is_refused(covariate, effect):
    with pytest.raises(ValueError, match="effect must"):
        jaxcg.Design(**GOOD, covariate=covariate).sample(effect, key=0)


def test_a_sample_is_ready_for_the_tests(design):
    data = design.sample(0.5, key=0)
    assert data["group"].tolist() == [1] * 20 + [2] * 30
    assert data.dtypes.tolist() == [np.float64, bool, np.int64]
    assert data.equals(design.sample(0.5, key=jax.random.key(0)))
    assert not np.isin(data["time"], design.sample(0.5, key=1)["time"]).any()


def test_no_two_replicates_or_scenarios_share_draws(design):
    wider = jaxcg.Design(20, 31, design.copula, design.censoring)
    cases = [(design, 0, 0, 0), (design, 0, 1, 0), (design, 0, 0, 1), (design, 0.1, 0, 0), (wider, 0, 0, 0)]
    frames = [jaxcg.draw_replicate(own, effect, index, key=key) for own, effect, index, key in cases]
    times = np.concatenate([frame["time"] for frame in frames])
    assert len(set(times)) == len(times)
    assert len({jax.random.key_data(frame.attrs["key"]).tobytes() for frame in frames}) == len(cases)


def test_a_replicates_data_and_permutations_have_different_keys():
    data_key, permutation_key = replicate_keys(scenario_seed(0, {"effect": 0}), 0)
    assert data_key != permutation_key


@given(st.integers(-1000, 1000), st.integers(1, 1000))
def test_a_seed_ignores_spelling_and_order(tenths, n):
    seed = scenario_seed(0, {"effect": tenths / 10, "n1": n})
    assert np.array_equal(seed, scenario_seed(0, {"n1": float(n), "effect": -(-tenths * 0.1)}))
    assert not np.array_equal(seed, scenario_seed(0, {"effect": tenths / 10, "n2": n}))


def test_an_unused_new_parameter_keeps_a_scenarios_seed():
    old, unused, used = (scenario_seed(0, {"n": 5} | new).tolist() for new in ({}, {"new": None}, {"new": 0}))
    assert old == unused != used
