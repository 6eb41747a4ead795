"""Categories that have no estimate, which leave the other coefficients at their limits, and too many categories."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxcg
from jaxcg import CopulaCox, cox_screen, cox_sensitivity
from tests.cox_oracle import PBC, THREE, TRANSPLANT, WITH_STRATA, Y, dense_fit, fault_file, subjects

pytestmark = pytest.mark.filterwarnings("error")
RARE, RARE_Y = fault_file("rare_level.csv")
SPARED = ~Y.event & (PBC.id % 40 == 0)
TWO = THREE[["age", "log_bili"]]


def fitted(X, y, message, dropout=None, **settings):
    with pytest.warns(UserWarning, match=message):
        return CopulaCox(ties="breslow", **settings).fit(X, y, dropout)


def assert_is_coxph(table, case):
    """R reports a large coefficient in the third row, which is the category without events."""
    for name in ("coef", "standard_error"):
        expected = np.array(WITH_STRATA[case][name])
        expected[2] = np.nan
        assert_allclose(table[name], expected, rtol=1e-7)


def test_a_category_without_events_is_missing_and_the_others_are_those_of_r():
    model = fitted(RARE, RARE_Y, "no estimate for 'stage' = 'X': no subject whose 'stage' is 'X' has the event")
    assert_is_coxph(model.summary(), "rare_level")
    assert model.proportional_hazards_.df[:3].tolist() == [2, 1, 3]
    assert "no estimate" in [label.get_text() for label in model.plot().child_axes[0].get_yticklabels()]


def test_a_screen_keeps_the_other_categories():
    with pytest.warns(UserWarning, match=r"no estimate for 'stage' = 'X' \(no event\)"):
        table = cox_screen(RARE, RARE_Y, jaxcg.Independence(), ties="breslow").table
    assert_is_coxph(table[:3], "rare_level_alone")
    assert table.qvalue.isna().tolist() == [False, False, True, False]


def test_a_sensitivity_table_warns_once_and_draws():
    with pytest.warns(UserWarning, match="no estimate for 'stage' = 'X'") as caught:
        result = cox_sensitivity(RARE, RARE_Y, [0, 0.5], dropout="all")
    assert len(caught) == 1
    assert result.table.converged.all()
    assert result.table.category[result.table.coef.isna()].tolist() == ["X", "X"]
    assert [text.get_text() for text in result.plot()[2].texts] == ["No estimate"]


def test_a_reference_without_events_gives_way_to_the_next_level():
    renamed = RARE.assign(stage=RARE.stage.replace("X", "0"))
    table = fitted(renamed, RARE_Y, "The reference of 'stage' is therefore 'I', in place of '0'").summary()
    assert table.category[:3].tolist() == ["0", "II", "III"]
    assert_is_coxph(table.iloc[[1, 2, 0, 3]], "rare_level")


@pytest.mark.parametrize(
    "columns",
    [
        {"z": SPARED},
        {"z": ~SPARED},
        {"z": np.where(SPARED, 2.0, 1.0)},
        {"z": np.where(SPARED, "a", "b")},
        {"z": SPARED * (1 + PBC.id % 3)},
        {"z": SPARED, "twin": np.where(SPARED, "unknown", "known")},
    ],
    ids=["flag", "reversed", "two numbers", "reference", "count", "two columns"],
)
def test_at_tau_zero_the_limit_is_the_fit_without_those_subjects(columns):
    model = fitted(TWO.assign(**columns), Y, "no estimate for 'z'")
    without = CopulaCox(ties="breslow").fit(TWO[~SPARED], Y[~SPARED])
    assert_allclose([model.coef_[:2], model.standard_error_[:2]], [without.coef_, without.standard_error_], rtol=1e-7)
    assert np.isnan([model.coef_[2:], model.standard_error_[2:]]).all()
    curves = model.predict_survival_function(TWO.assign(**columns)[~SPARED], [2000])
    assert_allclose(curves, without.predict_survival_function(TWO[~SPARED], [2000]), atol=1e-7)


@pytest.mark.parametrize("has_event", [True, False])
@pytest.mark.parametrize("tau", [0, 0.5])
def test_a_category_of_the_one_subject_who_leaves_first_changes_nothing(has_event, tau):
    first = Y.time == Y.time.min()
    y = Y.assign(event=Y.event.mask(first, has_event))
    model = fitted(TWO.assign(z=first), y, "no estimate for 'z'", TRANSPLANT, tau=tau)
    assert_allclose(
        model.coef_, [*CopulaCox(tau=tau, ties="breslow").fit(TWO[~first], y[~first], TRANSPLANT[~first]).coef_, np.nan]
    )


@pytest.mark.slow
@pytest.mark.parametrize("tau", [0.5, -0.4])
def test_under_a_copula_the_limit_is_the_dense_one(tau):
    """The category's drop-outs still inform the drop-out's model, so this is not the fit without them."""
    x, time, event, dropout = subjects(2, 80)
    rare = ~event & (np.arange(80) % 6 == 0)
    both = np.column_stack([x, rare])
    copula = jaxcg.Clayton(tau=tau)
    beta, covariance, *_ = dense_fit(x, time, event, dropout, copula, event_offset=-25 * rare)
    y = pd.DataFrame({"time": time, "event": event})
    model = fitted(both, y, "no estimate for 'x2'", dropout, tau=tau, dropout_features=[0, 1])
    assert_allclose([model.coef_[:2], *model.covariance_[:2, :2]], [beta, *covariance], atol=1e-7)


def test_such_a_category_gets_no_prediction_but_is_ranked_as_in_r():
    model = fitted(RARE, RARE_Y, "no estimate")
    for predict in (model.predict, lambda X: model.predict_survival_function(X, [0])[:, 0]):
        with pytest.warns(UserWarning, match="for 2 rows, as 'stage' = 'X' has no estimate") as caught:
            assert np.isnan(predict(RARE)).tolist() == (RARE.stage == "X").tolist()
        assert len(caught) == 1
    with pytest.warns(UserWarning, match="no estimate"):
        (curve,) = model.predict_cumulative_hazard_function(RARE[RARE.stage == "X"][:1])
    assert np.isnan(curve([0, 10])).all()
    assert model.score(RARE, RARE_Y) == pytest.approx(WITH_STRATA["rare_level"]["concordance"])


ARM = pd.Series(np.where(PBC.trt == 1, "Drug", "Placebo"), PBC.index)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    ("label", "rows", "harm"),
    [
        ("<b>Drug</b>", [0], "reference"),
        ("<b>Drug</b>", [1], "reference"),
        (" Drug", [0, 1, 2], "reference"),
        ("drug", [0], "third group"),
    ],
)
def test_a_stray_label_is_refused(label, rows, harm, dtype):
    X = ARM.mask(PBC.index.isin(rows), label).astype(dtype).to_frame("arm")
    for fit in (CopulaCox().fit, lambda X, y: cox_sensitivity(X, y, [0])):
        with pytest.raises(ValueError, match=f"'arm' has the label '{label}' in only {len(rows)} of 312 rows.*{harm}"):
            fit(X, Y)
    with pytest.warns(UserWarning, match="a stray label: 'arm'"):
        assert cox_screen(X, Y, jaxcg.Independence()).table.coef.isna().all()


def test_a_rare_label_that_is_declared_or_among_many_is_fitted():
    declared = pd.Categorical(ARM.mask(PBC.id == 3, "Both"), ["Placebo", "Drug", "Both"], ordered=True)
    assert np.isfinite(CopulaCox().fit(pd.DataFrame({"arm": declared}), Y).coef_).all()
    stage = PBC.stage.map("stage {:g}".format).mask(PBC.id == 3, "unknown")
    assert np.isfinite(CopulaCox().fit(stage.to_frame(), Y).coef_).all()


def many_levels():
    n = 30_000
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(size=n), "site": pd.Categorical(np.arange(n) % 10_000)})
    return X, pd.DataFrame({"time": rng.exponential(size=n), "event": True})


def test_ten_thousand_levels_are_refused_at_a_stated_limit():
    with pytest.raises(ValueError, match=r"the limit is 1,000, and column 'site' alone has 10,000 levels.* strata="):
        CopulaCox().fit(*many_levels())


@pytest.mark.slow
def test_ten_thousand_levels_can_form_strata_and_do_not_stop_a_screen():
    X, y = many_levels()
    model = CopulaCox(strata="site").fit(X, y)
    assert abs(model.coef_[0]) < 3 * model.standard_error_[0]
    with pytest.warns(UserWarning, match="more than 1,000 levels: 'site'"):
        assert np.isfinite(cox_screen(X, y, jaxcg.Independence()).table.coef[0])
