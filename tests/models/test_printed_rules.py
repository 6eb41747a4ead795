"""A tree's printed rule is the rule that it uses."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxcg.models.common.covariates import Covariate
from jaxcg.models.tree.search.candidates import make_rule


@given(st.floats(-1e12, 1e12), st.sampled_from([0, 1e-13, 1e-7, 0.5]))
def test_a_printed_rule_parts_the_rows_as_the_fitted_one_does(value, gap):
    for low in (value, value / 3, 1 / 3):
        high, covariate = np.nextafter(low + gap * abs(low), np.inf), Covariate("x", "numeric")
        rule = make_rule(0, covariate, np.array([low, high]), np.array([True, False]))
        assert low <= float(rule.describe("lower", covariate).removeprefix("x <= ")) < high
