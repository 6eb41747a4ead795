from itertools import product

import pandas as pd
import pytest

from jaxcg.plots.power_grid import study_figures


def figures(cells, sizes=(20,), effects=(0, 1)):
    results = pd.DataFrame(
        {"covariate": "binary", "copula": "frank", "n1": n, "n2": n, "tau": tau, "setting": f"r = {r:g}"}
        | {"effect": effect, "test": "l1", "assumed_tau": 0.0, "power": tau + r + effect / n, "se": 0.01}
        for (r, tau), n, effect in product(cells, sizes, effects)
    )
    return dict(study_figures(results, results["effect"] == 0, 0.05, 1000))


@pytest.mark.parametrize(
    "cells",
    [
        list(product([0.1, 0.2], [0, 0.5])),
        [(0.1, 0), (0.2, 0), (0.2, 0.1), (0.2, 0.3)],
        [(r / 100, 0) for r in range(19)],
    ],
    ids=["full", "ragged", "two pages"],
)
def test_each_cell_has_one_panel_with_its_own_rates(cells):
    drawn = figures(cells)
    assert drawn.pop("level").axes[0].lines[0].get_xdata().tolist() == [tau + r for r, tau in cells]
    panels = [(ax.get_title(), list(ax.lines[0].get_ydata())) for figure in drawn.values() for ax in figure.axes]
    assert panels == [(f"true τ = {tau:g}, r = {r:g}", [tau + r, tau + r + 1 / 20]) for r, tau in cells]


def test_one_effect_at_several_sizes_is_drawn_against_size():
    (figure,) = figures([(0.1, 0)], sizes=(50, 20), effects=(1,)).values()
    assert list(figure.axes[0].lines[0].get_xdata()) == [20, 50]
