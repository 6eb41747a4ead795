from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from jaxcg import SurvivalTree
from jaxcg.data.pbc import paper_table
from jaxcg.plots import tree as drawing


def test_no_text_overlaps_at_twenty_leaves():
    tree = SurvivalTree("logrank", adjust=None, min_samples_leaf=2, p_threshold=0.01).fit(*paper_table())
    assert tree.n_leaves_ >= 20
    ax = tree.plot()
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_shows_each_split_and_each_leafs_curves(fitted):
    ax = fitted.plot(plt.subplots()[1], time_label="Days")
    texts, table = [text.get_text() for text in ax.texts], fitted.to_frame()
    for node in table.itertuples():
        assert node.condition.replace("<=", "≤") in texts
        assert (f"Leaf {node.leaf}" if np.isnan(node.pvalue) else f"n = {node.size}, p = {node.pvalue:.2g}") in texts
    drawn = [line.get_ydata() for line in ax.lines if line.get_drawstyle() == "steps-post"]
    curves = [curve for leaf in fitted.leaves_ for curve in (leaf.curve, leaf.kaplan_meier)]
    for y, curve in zip(drawn, curves, strict=True):
        np.testing.assert_allclose(1 + (y[1:] - y[0]) / drawing._PANEL_HEIGHT, curve.survival, atol=1e-12)
    assert ax.get_xlabel() == "Days"


@pytest.mark.parametrize("depth", [0, 1])
def test_users_text_stays_text(depth):
    X = pd.DataFrame({r"$\broken{$ " + "long " * 30: ["$a$", "b"] * 20})
    y = pd.DataFrame({"time": [1, 9] * 20, "event": True})
    ax = SurvivalTree("logrank", max_depth=depth).fit(X, y).plot(time_label=r"$\x$")
    ax.figure.draw_without_rendering()
    assert any(text.get_text().endswith(r"= \$a\$") for text in ax.texts) == bool(depth)
    assert ax.figure.get_figwidth() < 10


def test_too_many_leaves(fitted, monkeypatch):
    monkeypatch.setattr(drawing, "MAX_LEAVES", 2)
    with pytest.raises(ValueError, match="too large to draw"):
        fitted.plot()
