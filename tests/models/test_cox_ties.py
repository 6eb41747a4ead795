"""Efron's ties, the default, against R. tests/core/test_cox.py has them under a copula."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

import jaxcg
from jaxcg import CopulaCox, cox_screen, cox_sensitivity
from tests.cox_oracle import EFRON, PBC, THREE, YEARS, Y

pytestmark = pytest.mark.filterwarnings("error")
STAGE = PBC[["age"]].assign(stage=PBC.stage.astype("category"))


@pytest.mark.parametrize(
    ("case", "X", "y", "strata"),
    [
        ("three", THREE, Y, None),
        ("years", STAGE, YEARS, None),
        ("two_strata", STAGE.assign(swollen=PBC.edema > 0, sex=PBC.sex), YEARS, ["swollen", "sex"]),
    ],
)
def test_the_fit_its_curves_and_its_check_are_those_of_r(case, X, y, strata):
    model, expected = CopulaCox(strata=strata).fit(X, y), EFRON[case]
    assert_allclose([model.coef_, model.standard_error_], [expected["coef"], expected["standard_error"]], rtol=1e-7)
    assert_allclose(model.predict_survival_function(X[1:2], expected["times"])[0], expected["survival"], rtol=1e-7)
    tests = model.proportional_hazards_.query("model == 'event'")
    assert_allclose([tests.statistic, tests.pvalue], [expected["statistic"], expected["pvalue"]], rtol=1e-7)


def test_the_dropouts_model_is_that_of_r_with_the_events_first():
    model, expected = CopulaCox().fit(STAGE, YEARS), EFRON["years_censored"]
    assert_allclose(model.dropout_coef_, expected["coef"], rtol=1e-7)


def test_a_screen_and_a_sensitivity_table_are_those_of_r():
    X = PBC[["copper"]].assign(swollen=PBC.edema > 0)
    screen = cox_screen(X, YEARS, jaxcg.Independence(), strata="swollen")
    for result, case in ((screen, "copper"), (cox_sensitivity(STAGE, YEARS, [0]), "years")):
        assert result.ties == "efron"
        for name in ("coef", "standard_error"):
            assert_allclose(result.table[name], EFRON[case][name], rtol=1e-7)


@pytest.mark.slow
def test_a_ratio_of_two_survives_yearly_times_whose_ties_span_blocks():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": np.arange(3000) % 2})
    years = np.ceil(rng.exponential(3 / (1 + X.arm)))
    y = Surv.from_arrays(years <= 5, np.minimum(years, 5))
    model = CopulaCox().fit(X, y)
    assert_allclose(model.coef_, CoxPHSurvivalAnalysis(ties="efron", tol=1e-12).fit(X, y).coef_, rtol=1e-7)
    assert model.summary().lower[0] < 2 < model.summary().upper[0]
