"""A forest plot whose intervals reach below 1 has a tick there."""

import numpy as np
import pandas as pd
import pytest

from jaxcg.plots.hazard_ratios import draw_hazard_ratios


@pytest.mark.parametrize(("lower", "upper"), [(0.6, 3.0), (0.55, 4.5), (0.7, 2.5), (0.3, 30.0)])
def test_there_is_a_tick_on_each_side_of_1(lower, upper):
    ratio = np.sqrt(lower * upper)
    row = {"feature": "age", "category": None, "reference": None, "coef": np.log(ratio), "hazard_ratio": ratio}
    row |= {"standard_error": np.log(upper / ratio) / 1.96, "lower": lower, "upper": upper}
    ax = draw_hazard_ratios(pd.DataFrame([row]), 0.95, "", None)
    ticks = [float(label.get_text()) for label in ax.get_xticklabels()]
    assert min(ticks) < 1 < max(ticks)
