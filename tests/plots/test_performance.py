import io

import numpy as np
import pandas as pd
import pytest

from jaxcg import Clayton
from jaxcg.plots.performance import draw_coverage, draw_performance
from tests.plots.pictures import intervals


def test_a_line_for_each_method_and_scenario_with_bars_of_two_errors():
    table = pd.DataFrame({"method": list("aaaabb"), "n": [400, 100] * 3, "shape": [[1], [1], [2], [2], [1], [1]]})
    table = table.assign(bias=[1, 2, 3, np.nan, 5, np.inf], bias_mcse=0.25)
    ax = draw_performance(table, "bias", "n", ["shape"], 0, None)
    drawn = {bars.get_label(): bars.lines[0].get_xydata().astype(float) for bars in ax.containers}
    expected = {"a, shape = [1]": [2, 1], "a, shape = [2]": [np.nan, 3], "b, shape = [1]": [np.nan, 5]}
    np.testing.assert_equal(drawn, {label: np.c_[[100, 400], values] for label, values in expected.items()})
    assert ax.containers[0].lines[2][0].get_segments()[0].tolist() == [[100, 1.5], [100, 2.5]]
    assert list(ax.lines[-1].get_ydata()) == [0, 0]


@pytest.mark.parametrize(
    "values", [["z", "a"], [True, False], [0.5, np.nan], [Clayton(tau=0.5), Clayton(tau=0.2)]], ids=str
)
def test_what_is_no_number_is_drawn_in_the_tables_order(values):
    table = pd.DataFrame({"method": "a", "x": values, "power": [0.3, 0.1], "power_mcse": np.nan})
    ax = draw_performance(table, "power", "x", [], None, None)
    assert [label.get_text().replace("\n", " ") for label in ax.get_xticklabels()] == [str(value) for value in values]
    assert ax.lines[0].get_xydata().tolist() == [[0, 0.3], [1, 0.1]]


def test_scenarios_that_print_alike_stay_apart():
    table = pd.DataFrame({"method": "a", "n": 1, "rate": [0.1, 0.1 + 1e-9], "bias": 0, "bias_mcse": 0})
    assert len(draw_performance(table, "bias", "n", ["rate"], None, None).containers) == 2


def test_intervals_are_ranked_and_those_that_miss_come_on_top():
    limits = [(1, 2, 3), (-1, 0.5, 2), (-np.inf, 1, np.inf), (-4, -3, -2), (0, 1, 2)]
    rows = (pd.DataFrame(limits, columns=["lower", "estimate", "upper"]) + 10).assign(method="a", truth=10)
    ax = draw_coverage(rows, [], 0.9, None)
    covers, misses = (area.get_paths()[0] for area in ax.collections)
    points = np.arange(-3.75, 4, 0.5)
    for centile, row in zip(range(10, 100, 20), [2, 1, 4, 0, 3], strict=True):
        inside = (covers if centile < 60 else misses).contains_points([(x, centile) for x in points])
        assert inside.tolist() == [limits[row][0] < x < limits[row][2] for x in points]
    assert [label.get_text() for label in ax.child_axes[0].get_xticklabels()] == ["a\n60.0\n±21.9"]
    assert list(ax.lines[-1].get_ydata()) == [90, 90]


def test_many_intervals_give_their_exact_coverage_in_a_small_file():
    rows = intervals(["a", "b"], [0, 0.5], 5000)
    ax = draw_coverage(rows, ["tau"], 0.95, None)
    coverage = 100 * ((rows.lower <= 10) & (rows.upper >= 10)).groupby([rows.method, rows.tau]).mean()
    np.testing.assert_allclose([area.get_paths()[0].vertices[:, 1].max() for area in ax.collections[::2]], coverage)
    labels = [label.get_text().split("\n")[:3] for label in ax.child_axes[0].get_xticklabels()]
    assert labels == [[method, f"tau = {tau:g}", f"{share:.1f}"] for (method, tau), share in coverage.items()]
    ax.figure.savefig(file := io.BytesIO(), format="svg")
    assert file.tell() < 300_000


@pytest.mark.parametrize("count", [0, 33])
def test_no_strip_or_too_many(count):
    with pytest.raises(ValueError, match=f"1 to 32 methods and scenarios; got {count}"):
        draw_coverage(intervals(["a"], range(33), 1)[:count], ["tau"], 0.95, None)
