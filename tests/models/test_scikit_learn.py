"""What users of scikit-learn and scikit-survival write, for the tree and the forest alike."""

import numpy as np
import pandas as pd
import pytest

import jaxcg


@pytest.mark.parametrize("times", [True, np.False_, [True, 2.0], np.ones(2, bool), pd.Series([True], dtype="boolean")])
def test_a_boolean_is_no_time(fitted, times):
    curve = fitted.leaves_[0].curve
    for read in (
        curve,
        curve.left_limit,
        curve.standard_error,
        fitted.to_frame,
        lambda times: jaxcg.brier_score([1, 2], [1, 1], [[0.5]] * 2, times),
    ):
        with pytest.raises(ValueError, match="got a boolean"):
            read(times)
