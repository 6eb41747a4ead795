"""Every test says so when no p-value can reach alpha, and its least p reads as a bound."""

import warnings

import numpy as np
import pytest

import jaxcg
from tests.report.trial import ARMS, DATA, HORIZON, run

COPULA = jaxcg.Clayton(tau=0.5)
LEFT = {"dropout": DATA.dropout}
TINY = [1, 2, 6, 3, 4, 5.5], np.ones(6), list("aaabbb")
# Each takes the number of draws, and has an alpha of 0.01.
TESTS = {
    "rmst": lambda n: jaxcg.rmst_test(*ARMS, COPULA, HORIZON, 0, n, level=0.99, **LEFT),
    "groups": lambda n: jaxcg.compare_groups(*ARMS, COPULA, HORIZON, key=0, n_permutations=n, level=0.99, **LEFT),
    "bootstrap": lambda n: jaxcg.bootstrap_test(*ARMS, COPULA, HORIZON, 0, n, level=0.99, **LEFT),
    "band": lambda n: jaxcg.copula_graphic(*ARMS[:2], COPULA, **LEFT).confidence_band(HORIZON, 0, 0.99, n_resamples=n),
    "sensitivity": lambda n: jaxcg.sensitivity(
        *ARMS, [0, 0.5], key=0, method="l1", n_permutations=n, alpha=0.01, **LEFT
    ),
}


def warnings_of(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **options)
    return [str(found.message) for found in caught if "no p-value can" in str(found.message)]


@pytest.mark.slow_cases("bootstrap|band|sensitivity")
@pytest.mark.parametrize("test", TESTS.values(), ids=TESTS)
def test_too_few_draws_warn_once_and_just_enough_do_not(test):
    (message,) = warnings_of(test, 98)
    assert "Use at least 99" in message
    assert warnings_of(test, 99) == []


@pytest.mark.slow
def test_a_test_without_a_level_is_held_to_the_usual_one():
    assert len(warnings_of(jaxcg.permutation_test, *ARMS, COPULA, 0, 18, **LEFT)) == 1
    assert warnings_of(jaxcg.permutation_test, *ARMS, COPULA, 0, 19, **LEFT) == []


@pytest.mark.slow
def test_an_exact_test_counts_the_mirror_image_of_its_most_extreme_labeling():
    (message,) = warnings_of(jaxcg.rmst_test, *TINY, COPULA, 5.5, 0)
    assert "no p-value can be below 2/20" in message
    assert warnings_of(jaxcg.rmst_test, *TINY, COPULA, 5.5, 0, level=0.9) == []


@pytest.mark.slow
@pytest.mark.parametrize("taus", ["0.5", "0 0.5"])
def test_the_command_warns_once(tmp_path, taus):
    DATA.to_csv(tmp_path / "trial.csv", index=False)
    columns = "--time time --event event --dropout dropout --group group"
    result = run(f"test {tmp_path / 'trial.csv'} {columns} --method l1 --tau {taus} --alpha 0.01 --permutations 50")
    assert result.stderr.count("no p-value can be below 1/51") == 1


def test_the_least_p_is_printed_as_a_bound():
    time = DATA.time.where(DATA.group == "drug", DATA.time / 4)
    result = jaxcg.rmst_test(time, DATA.event, DATA.group, COPULA, 6, 0, **LEFT)
    assert result.pvalue == 1 / 1001
    assert "at most 0.001 (the least that 1,000 permutations can show)" in repr(result)
