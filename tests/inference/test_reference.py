"""Against values printed by R's compound.Cox and survival."""

import numpy as np
import pytest

import jaxcg
from jaxcg.core.copulas.families import make_copula
from tests.oracle import REFERENCE

each_data_set = pytest.mark.parametrize("data", REFERENCE, ids=lambda data: data["name"].split(",")[0])
each_order = pytest.mark.parametrize("shuffled", [False, True])


def columns(data, shuffled):
    n = len(data["time"])
    order = np.random.default_rng(0).permutation(n) if shuffled else np.arange(n)
    return [np.array(data[name])[order] for name in ("time", "event", "group")]


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-9)


@each_data_set
@each_order
def test_compound_cox(data, shuffled):
    time, event, group = columns(data, shuffled)
    for case in data["cases"]:
        copula = make_copula(case["copula"], theta=case["theta"])
        close(jaxcg.copula_graphic(time, event, copula, dropout="all")(data["at"]), case["survival"])
        result = jaxcg.permutation_test(time, event, group, copula, key=0, n_permutations=99, dropout="all")
        close([result.statistic, result.signed_statistic], [case["statistic"], case["signed_statistic"]])


@each_data_set
@each_order
def test_survival(data, shuffled):
    time, event, group = columns(data, shuffled)
    close(jaxcg.logrank_test(time, event, group).statistic, data["logrank_chisq"])
    for copula in (jaxcg.Independence(), jaxcg.Clayton(tau=0), jaxcg.Frank(tau=0), jaxcg.Gumbel(tau=0)):
        curve = jaxcg.copula_graphic(time, event, copula)
        close(curve(data["at"]), data["kaplan_meier"])
        close(curve.standard_error(data["at"]), data["greenwood_se"])


def test_survfit_intervals_on_pbc():
    # survfit(Surv(time, status == 2) ~ 1, pbc[1:312, ], conf.type = "log-log") in survival 3.5-3.
    curve = jaxcg.copula_graphic(*columns(REFERENCE[1], False)[:2], jaxcg.Independence())
    lower, upper = curve.confidence_interval([500, 2000, 4000])
    close(lower, [0.883716445443016, 0.639729711972807, 0.301597183799768])
    close(upper, [0.945133170076697, 0.747147068845044, 0.481236136051023])
    close(curve.quantile([0.1, 0.25, 0.5]), [694, 1487, 3395])
    close(curve.quantile_interval([0.1, 0.25, 0.5]), [[334, 1170, 3086], [824, 1925, 3839]])
    area, error = 2301.1791331148438, 57.4362750632423
    close([curve.rmst(3000), curve.rmst_standard_error(3000)], [area, error])
    close(curve.rmst_interval(3000), [area - 1.959963984540054 * error, area + 1.959963984540054 * error])


@pytest.mark.parametrize(
    ("time", "event", "median"),
    [
        ([1, 2, 3, 4], [1, 1, 1, 1], 2.5),
        ([1, 2, 3, 7], [1, 1, 0, 1], 4.5),
        ([1, 2, 3, 4], [1, 1, 0, 0], 3),
        ([1, 2, 3, 4], [1, 0, 0, 0], np.nan),
    ],
)
def test_medians_follow_quantile_survfit(time, event, median):
    for copula in (jaxcg.Independence(), jaxcg.Clayton(tau=0.6), jaxcg.Frank(tau=-0.3)):
        close(jaxcg.copula_graphic(time, event, copula, dropout="all").median(), median)
