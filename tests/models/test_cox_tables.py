"""`cox_sensitivity` and `cox_screen` give the rows that `CopulaCox` does, and draw them."""

import json
import warnings

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxcg
from jaxcg import CopulaCox, cox_screen, cox_sensitivity
from jaxcg.models.cox import regression
from jaxcg.models.cox.terms import Term
from jaxcg.plots.hazard_ratios import draw_hazard_ratios, draw_ratios_over_tau
from jaxcg.runtime.output import json_text
from tests.cox_oracle import PBC, THREE, TRANSPLANT, WITH_STRATA, Y, fault_file
from tests.plots.boxes import assert_readable

pytestmark = pytest.mark.filterwarnings("error")
CLAYTON = jaxcg.Clayton(tau=0.5)
X = THREE.assign(sex=PBC.sex)


def test_each_tau_is_the_models_fit():
    result = cox_sensitivity(X, Y, [0.5, -0.5, 0], dropout=TRANSPLANT, dropout_features=["age"], level=0.9)
    assert result.table.tau.tolist() == [-0.5, 0, 0.5] * 4
    assert result.table.converged.all()
    for tau, rows in result.to_frame().groupby("tau"):
        model = CopulaCox(tau=tau, dropout_features=["age"]).fit(X, Y, TRANSPLANT)
        expected = model.summary(0.9).assign(dropout_coef=model.dropout_coef_)
        pd.testing.assert_frame_equal(rows.iloc[:, 1:-1].reset_index(drop=True), expected)
    assert json.loads(json_text(result.to_dict()))["dropouts"] == 19
    assert "sex: m vs f" in repr(result)
    (ax,) = result.plot(features=["sex"])
    assert_allclose(ax.lines[1].get_xydata(), result.table[["tau", "coef"]][-3:])
    assert_allclose(np.exp(ax.get_yticks()), [float(label.get_text()) for label in ax.get_yticklabels()])
    with pytest.raises(ValueError, match="features must be some of"):
        result.plot(features=["weight"])
    with pytest.raises(ValueError, match="axes must be 4"):
        result.plot([ax])


def test_other_taus_and_similar_data_compile_nothing(caplog):
    CopulaCox().fit(X, Y)
    with jax.log_compiles():
        cox_sensitivity(X.iloc[:250, :2], Y[:250], [-0.2, 0, 0.3, 0.8], dropout=TRANSPLANT[:250], workers=1)
        CopulaCox("independence", dropout_features=[]).fit(X, Y)
    assert "Compiling" not in caplog.text


def test_a_fit_that_stops_short_shows_no_numbers(monkeypatch):
    kernel = regression._maximise
    monkeypatch.setattr(
        regression, "_maximise", lambda *given, efron: kernel(*given, efron=efron)._replace(settled=given[2].tau < 0.8)
    )
    with pytest.warns(UserWarning, match="no fit at tau = 0.9: the fit did not converge"):
        result = cox_sensitivity(X, Y, [0, 0.9], dropout="all")
    assert result.table.converged.tolist() == [True, False] * 4
    assert "no fit    at tau = 0.9" in repr(result)
    assert result.table.loc[1::2, "coef":"dropout_coef"].isna().all(axis=None)
    for fit in (
        lambda: cox_sensitivity(X, Y, [0.85, 0.9], dropout="all"),
        lambda: CopulaCox(tau=0.9).fit(X, Y, dropout="all"),
    ):
        with pytest.raises(ValueError, match="did not converge"):
            fit()


def test_a_screen_fits_each_column_alone():
    genes = pd.DataFrame(np.random.default_rng(0).normal(size=(312, 60))).add_prefix("gene")
    hard = {"silent": 0, "rare": ~Y.event & (PBC.id % 7 == 0), "late": np.log(Y.time), "site": "a"}
    table = X.assign(stage=PBC.stage.astype("category"), **hard).join(genes)
    causes = r"4 columns of 69 \(constant: 'silent', 'site'; separates the events: 'rare', 'late'\)"
    with pytest.warns(UserWarning, match=causes):
        result = cox_screen(table, Y, CLAYTON, TRANSPLANT)
    found = result.table
    assert found.feature.unique().tolist() == list(table)
    for name in (*X, "stage", "gene0", "gene59"):
        expected = CopulaCox(tau=0.5).fit(table[[name]], Y, TRANSPLANT)
        rows = found[found.feature == name]
        assert_allclose(rows.loc[:, "coef":"pvalue"], expected.summary().loc[:, "coef":], rtol=1e-6)
        assert_allclose(rows.dropout_coef, expected.dropout_coef_, rtol=1e-6)
    assert found.loc[found.problem.notna(), "coef":"dropout_coef"].isna().all(axis=None)
    ranked = found.dropna(subset="pvalue").sort_values("pvalue")
    assert_allclose(ranked.qvalue, (ranked.pvalue * 67 / np.arange(1, 68))[::-1].cummin()[::-1])
    assert "51 more rows" in repr(result)
    assert "separates the events" in result.to_text()
    assert result.plot(top=3).get_yticklabels()[0].get_text() == "log_bili"
    unnamed = cox_screen(genes.to_numpy(), Y, CLAYTON, TRANSPLANT, workers=1).table
    assert unnamed.feature[59] == "x59"
    assert unnamed.coef.tolist() == found.coef[-60:].tolist()


def test_a_screen_with_gaps_has_the_values_of_r():
    result = cox_screen(*fault_file("screen_gaps.csv"), jaxcg.Independence(), ties="breslow")
    table = result.table
    assert_allclose(table.coef, [0.786186, 0.197350, 0.294196], atol=1e-6)
    assert_allclose(table.loc[0, ["standard_error", "qvalue"]].tolist(), [0.258609, 0.007096], atol=1e-6)
    assert table[["n", "events"]].to_numpy().tolist() == [[120, 67], [120, 67], [25, 11]]
    assert "the n subjects who have a value" in repr(result)


@pytest.mark.parametrize("strata", [[], ["swollen"]])
def test_each_kind_of_column_is_fitted_on_its_own_rows(strata):
    gaps = PBC[["copper", "chol"]].assign(
        nullable=PBC.trig.astype("Float64"),
        text=PBC.sex.where(PBC.id % 5 > 0),
        flag=(PBC.hepato == 1).astype("boolean").where(PBC.id % 3 > 0),
        stage=PBC.stage.astype("category").where(PBC.id > 50),
    )
    table = gaps.assign(swollen=PBC.edema > 0)[[*strata, *gaps]]
    found = cox_screen(table, Y, CLAYTON, TRANSPLANT, strata=strata).table
    assert found.feature.unique().tolist() == list(gaps)
    for name in gaps:
        own = gaps[name].notna()
        model = CopulaCox(tau=0.5, strata=strata).fit(table.loc[own, [*strata, name]], Y[own], TRANSPLANT[own])
        rows = found[found.feature == name]
        assert_allclose([rows.coef, rows.standard_error], [model.coef_, model.standard_error_], rtol=1e-6)
        assert set(rows.n) == {own.sum()}


def test_a_stratified_screen_has_the_values_of_r():
    table = PBC[["copper"]].assign(swollen=PBC.edema > 0)
    found = cox_screen(table, Y, jaxcg.Independence(), strata="swollen", ties="breslow").table
    for name in ("coef", "standard_error"):
        assert_allclose(found[name], WITH_STRATA["copper_in_strata"][name], rtol=1e-7)


def test_a_screen_says_why_the_rows_of_a_column_give_no_fit():
    table = PBC[["age"]].assign(
        empty=np.nan,
        no_text=pd.Series(None, PBC.index, object),
        censored=PBC.age.where(~Y.event),
        censored_labels=PBC.stage.astype("category").where(~Y.event),
        altered=pd.Series(1.0, PBC.index).where(PBC.id % 2 == 0),
    )
    warnings.filterwarnings("ignore", "column .* seems to be")
    table.attrs["known_at_entry"] = list(table)
    with pytest.warns(UserWarning, match="no fit for 5 columns of 6"):
        found = cox_screen(table, Y, CLAYTON, TRANSPLANT).table.drop_duplicates("feature")
    assert found.problem[1:].tolist() == ["no values", "no values", "no event", "no event", "constant"]


@pytest.mark.parametrize(
    ("table", "copula", "message"),
    [
        (X.assign(age=np.inf), CLAYTON, "'age' is not finite in rows 0, 1"),
        (X[1:], CLAYTON, "same length"),
        (X, "clayton", "must be a copula"),
    ],
)
def test_a_screen_refuses_bad_input(table, copula, message):
    with pytest.raises(ValueError, match=message):
        cox_screen(table, Y, copula, dropout="all")


def long_table(count):
    rng = np.random.default_rng(0)
    names = [f"Serum $marker$ at the first visit, no. {index:02}" for index in range(count)]
    terms = [
        Term(name, "above the limit", "normal") if index % 4 == 1 else Term(name) for index, name in enumerate(names)
    ]
    scale = 10.0 ** rng.integers(-5, 1, count)
    return regression.wald_table(terms, rng.normal(size=count) * scale, scale / 2, 0.95)


@pytest.mark.parametrize("count", [1, 17, 70])
@pytest.mark.slow_cases("17|70")
def test_pictures_stay_readable_with_long_names(count):
    table = long_table(count)
    assert_readable(draw_hazard_ratios(table, 0.95, "Cox model", None).figure, share=0.25)
    if count < 70:
        assert_readable(draw_hazard_ratios(table, 0.95, "Cox model", plt.subplots()[1]).figure, share=0.25)
    over_tau = pd.concat([table.assign(tau=tau) for tau in (0, 0.25, 0.75)]).sort_index(kind="stable")
    assert_readable(draw_ratios_over_tau(over_tau, 0.95, "clayton", None)[0].figure, share=0.4)


@pytest.mark.slow
def test_a_pvalue_that_underflows_is_printed_as_a_bound():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dose": rng.normal(size=2000)})
    y = pd.DataFrame({"time": rng.exponential(np.exp(-3 * X["dose"])), "event": True})
    screen = jaxcg.cox_screen(X, y, jaxcg.Independence())
    assert screen.table["pvalue"].tolist() == [0]
    assert repr(screen).count("< 1e-300") == 2
    assert "< 1e-300" in repr(jaxcg.cox_sensitivity(X, y, [0]))
