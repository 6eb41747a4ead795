import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxcg
from jaxcg import Clayton, Frank, Gumbel, Independence, Joe, copula_graphic
from tests import oracle

COPULAS = [
    Independence(),
    Clayton(tau=-0.6),
    Clayton(tau=0.999),
    Clayton(tau=0.5),
    Frank(tau=-0.9),
    Gumbel(tau=0.7),
    Joe(tau=0.7),
]
GRID = np.arange(-1, 8, 0.5)


def followed(curve):
    return GRID[(curve.time[-1] >= GRID) | (curve.survival[-1] == 0)]


@given(oracle.small_trials(), st.sampled_from(COPULAS))
def test_small_tied_samples_match_the_definition(data, copula):
    curve = copula_graphic(*data[:2], copula, dropout="all")
    np.testing.assert_allclose(curve(followed(curve)), oracle.curve(*data[:2], copula)(followed(curve)), atol=1e-12)
    np.testing.assert_array_equal(curve.left_limit(curve.time), curve(curve.time - 0.5))
    table = curve.to_frame()
    assert ((table.lower >= 0) & (table.lower <= table.survival) & (table.survival <= table.upper)).all()
    assert (table.upper <= 1).all()
    assert (table.standard_error >= 0).all()
    assert table.at_risk.tolist() == [(data[0] >= t).sum() for t in table.time]
    assert table.events.tolist() == [data[1][data[0] == t].sum() for t in table.time]


@given(oracle.small_trials())
def test_independence_is_scipys_kaplan_meier(data):
    time, event, _ = data
    curve = copula_graphic(time, event, Independence())
    expected = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf.evaluate(followed(curve))
    np.testing.assert_allclose(curve(followed(curve)), expected, rtol=1e-14)


@pytest.mark.parametrize("copula", [Independence(), Clayton(tau=0.5), Frank(tau=-0.4), Gumbel(tau=0.3)], ids=repr)
def test_survival_and_censoring_curves_rebuild_the_share_at_risk(copula):
    time, event, _ = oracle.trial(0, 50, decimals=1)
    at = np.unique(time)[:-1]
    phi, inverse = oracle.generator(copula)
    pairs = zip(
        *(copula_graphic(time, event, copula, of=of, dropout="all")(at) for of in ("survival", "censoring")),
        strict=True,
    )
    np.testing.assert_allclose([float(inverse(phi(s) + phi(c))) for s, c in pairs], [(time > t).mean() for t in at])


@pytest.mark.parametrize(
    "copula",
    [
        Clayton(tau=-0.5),
        Clayton(tau=0.5),
        Clayton(tau=0.985),
        Frank(tau=-0.5),
        Frank(tau=0.6),
        Gumbel(tau=0.6),
        Joe(tau=0.6),
    ],
    ids=repr,
)
@pytest.mark.slow_cases("Frank|Gumbel|Joe")
def test_standard_errors_match_the_gradient_in_the_weights(copula):
    time, event, _ = oracle.trial(3, 50, decimals=1)
    event[time.argmax()] = copula.tau == 0.5
    at = np.unique(time)
    errors, area_error, area = oracle.jackknife(time, event, copula, at, horizon=1.75)
    errors = np.sqrt(errors**2 + oracle.unseen_variance(time, event, copula, None, at))
    area_error = np.sqrt(area_error**2 + oracle.unseen_area_variance(time, event, copula, None, 1.75))
    curve = copula_graphic(time, event, copula, dropout="all")
    np.testing.assert_allclose(curve.standard_error(at), errors, atol=1e-9, equal_nan=False)
    np.testing.assert_allclose([curve.rmst(1.75), curve.rmst_standard_error(1.75)], [area, area_error], atol=1e-9)


@pytest.mark.parametrize("family", [Clayton, Frank, Gumbel, Joe])
@pytest.mark.parametrize("tau", [0.3, 0.999])
def test_without_censoring_every_copula_gives_the_binomial_error(family, tau):
    curve = copula_graphic(np.arange(200), np.ones(200), family(tau=tau))
    share = np.arange(199, -1, -1) / 200
    np.testing.assert_allclose(curve.survival, share, atol=1e-12)
    np.testing.assert_allclose(curve.standard_error(curve.time), np.sqrt(share * (1 - share) / 200), atol=1e-9)


@pytest.mark.parametrize("method", ["__call__", "left_limit", "standard_error", "confidence_interval"])
def test_past_its_follow_up_a_curve_gives_no_number(method):
    read = getattr(copula_graphic([3, 6, 9, 0.1 * 3 * 40], [1, 1, 0, 0], Clayton(tau=0.5), dropout="all"), method)
    with warnings.catch_warnings(action="error"):
        at_the_end = read(12 * (1 + 1e-12))
    with pytest.warns(UserWarning, match="nobody was followed past time 12, .* at time 12.5") as said:
        found = np.array(read([12, 60, 12.5]))
    assert [warning.filename for warning in said] == [__file__]
    np.testing.assert_array_equal(found[..., 0], at_the_end)
    assert np.isfinite(at_the_end).all()
    assert np.isnan(found[..., 1:]).all()
    assert np.isfinite(getattr(copula_graphic([3, 6], [0, 1], Clayton(tau=0.5), dropout="all"), method)(60)).all()


def test_end_points():
    last_dies = copula_graphic([0, 2, 4], [1, 0, 1], Independence())
    assert (last_dies(-1), last_dies(0), last_dies(4), last_dies(99)) == (1, pytest.approx(2 / 3), 0, 0)
    assert last_dies.rmst(10) == pytest.approx(8 / 3)
    assert last_dies.confidence_interval(4) == (0, 0)
    nobody_dies = copula_graphic([1, 2], [0, 0], Frank(tau=0.5), dropout="all")
    assert (nobody_dies(2), nobody_dies.standard_error(0.5), nobody_dies.rmst(2)) == (1, 0, 2)
    assert "not reached" in str(nobody_dies)
    with pytest.raises(ValueError, match=r"largest valid horizon is 2\.0"):
        nobody_dies.rmst(2.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda curve: curve(np.nan), "t must"),
        (lambda curve: curve("soon"), "t must.*'soon'"),
        (lambda curve: curve.quantile(50), "q must.*50"),
        (lambda curve: curve.confidence_interval(1, level=95), "level must.*95"),
        (lambda curve: curve.rmst(0), "horizon must be positive"),
        (lambda _: copula_graphic([1], [1], Independence(), of="death"), "of must.*'death'"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(copula_graphic([1, 2], [1, 0], Independence()))


def test_the_plot_shows_steps_marks_limits_and_numbers_at_risk():
    curve = jaxcg.copula_graphic([1, 2, 3, 4], [1, 0, 1, 0], Independence())
    ax = curve.plot()
    steps, marks = ax.lines
    np.testing.assert_allclose(steps.get_ydata(), [1, 0.75, 0.75, 0.375, 0.375])
    assert marks.get_xdata().tolist() == [2, 4]
    assert len(ax.collections) == 1
    assert {text.xy[0]: text.get_text() for text in ax.texts if text.xy[0] in (1, 2.5, 4)} == {1: "4", 2.5: "2", 4: "1"}
    assert not curve.plot(level=None).collections


def test_a_final_drop_to_zero_does_not_close_a_quantiles_interval():
    # survival 3.5-3 gives 20 (NA, NA): it has no pointwise limits where the curve is 0.
    lower, upper = copula_graphic(np.arange(1, 21), [1] + [0] * 18 + [1], Independence()).quantile_interval(0.5)
    assert lower == 20
    assert np.isnan(upper)


def test_a_long_curve_is_thinned_without_visible_error():
    rng = np.random.default_rng(0)
    death, exit = rng.exponential([[1], [1 / 3]], (2, 100_000))
    curve = copula_graphic(np.minimum(death, exit), death < exit, Independence())
    time, drawn = curve.plot(level=None).lines[0].get_data()
    assert len(time) < 5000
    assert np.abs(drawn[np.searchsorted(time, curve.time, "right") - 1] - curve.survival).max() < 1e-3


def test_negative_clayton_reaches_zero_in_a_long_uncensored_sample():
    assert copula_graphic(np.arange(100_000), np.ones(100_000), Clayton(tau=-0.5)).survival[-1] == 0
