"""A printed result says what it assumes: which censorings are drop-outs, how ties are handled, what a ratio is per."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import jaxcg
from jaxcg import CopulaCox, cox_screen, cox_sensitivity
from tests.cox_oracle import PBC, THREE, TRANSPLANT, Y

pytestmark = pytest.mark.filterwarnings("error")
AGE = PBC[["age"]]
SAID = "every censoring counts as a drop-out"


def drawn(axes):
    figure = np.ravel(axes)[0].figure
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split()).lower()


def cox_outputs(X, tau, dropout):
    model = CopulaCox(tau=tau).fit(X, Y, dropout)
    results = cox_sensitivity(X, Y, [tau], dropout=dropout), cox_screen(X, Y, jaxcg.Clayton(tau=tau), dropout)
    texts = [model.to_text(), str(model.summary()), model.summary()._repr_html_(), *map(repr, results)]
    return texts, [model, *results]


@pytest.mark.parametrize(
    ("tau", "dropout", "is_said"), [(0.5, "all", True), (0.5, TRANSPLANT, False), (0, None, False)]
)
def test_cox_results_say_when_every_censoring_is_a_dropout(tau, dropout, is_said):
    texts, results = cox_outputs(AGE, tau, dropout)
    texts += [drawn(result.plot()) for result in results]
    assert [SAID in text for text in texts] == [is_said] * len(texts)


def test_every_model_and_score_asks_who_dropped_out():
    copula = jaxcg.Clayton(tau=0.5)
    for call in (
        lambda: CopulaCox(tau=0.5).fit(AGE, Y),
        lambda: cox_sensitivity(AGE, Y, [0, 0.5]),
        lambda: cox_screen(AGE, Y, copula),
        lambda: jaxcg.SurvivalTree(tau=0.5).fit(AGE, Y),
        lambda: jaxcg.SurvivalForest(tau=0.5).fit(AGE, Y),
        lambda: jaxcg.cross_validate_tau(AGE, Y, taus=[0.5], key=0),
        lambda: jaxcg.brier_score(Y["time"], Y["event"], np.full((len(Y), 1), 0.5), [1000], copula=copula),
        lambda: jaxcg.sensitivity_report(Y["time"], Y["event"], PBC.sex, 1000),
    ):
        with pytest.raises(ValueError, match="nothing says who dropped out"):
            call()


@pytest.mark.slow
@pytest.mark.parametrize(("dropout", "is_said"), [("all", True), (TRANSPLANT, False)])
def test_trees_and_forests_say_so_too(dropout, is_said):
    tree = jaxcg.SurvivalTree("logrank", tau=0.5, max_depth=1).fit(THREE, Y, dropout=dropout)
    forest = jaxcg.SurvivalForest(20, tau=0.5, criterion="logrank").fit(THREE, Y, dropout=dropout)
    scores = jaxcg.cross_validate_tau(
        THREE, Y, taus=[0.5], key=0, cv=2, tree=jaxcg.SurvivalTree(max_depth=1), dropout=dropout
    )
    texts = [str(tree.to_frame()), str(forest.importances(n_repeats=1)), str(scores)]
    texts += [drawn(tree.plot()), drawn(forest.plot_curves(THREE[:1]))]
    assert [SAID in text for text in texts] == [is_said] * len(texts)


def test_a_table_with_notes_leads_to_plain_ones():
    table = CopulaCox().fit(AGE, Y).summary()
    for other in (table.round(2), pickle.loads(pickle.dumps(table))):
        assert type(other) is pd.DataFrame
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), table)


def test_every_text_names_efrons_ties_and_says_per_unit():
    for text in cox_outputs(AGE, 0, None)[0]:
        assert "Efron" in text
        assert "per unit" in text
        assert "For categories" not in text


def test_codes_that_are_fitted_as_a_slope_are_named_with_the_way_to_categories():
    X = pd.DataFrame({"race": np.resize([1, 2, 6], len(PBC)), "trt": PBC.trt, "age": PBC.age.round()})
    texts, results = cox_outputs(X, 0, None)
    assert "'race' holds only 1, 2, 6, and is fitted as one slope, per unit." in texts[0]
    assert "For categories, use X.astype({'race': 'category'})" in texts[0]
    assert ["For categories" in text for text in texts] == [True] * len(texts)
    assert ["race, per unit" in drawn(result.plot()) for result in results] == [True] * 3
    assert "For categories" not in CopulaCox().fit(X.astype({"race": "category"}), Y).to_text()


def test_the_chance_ties_of_a_small_sample_get_no_warning():
    y = pd.DataFrame({"time": [1, 2, 2, 3, 5, 5, 8, 8], "event": True})
    assert np.isfinite(CopulaCox().fit(pd.DataFrame({"arm": [0, 1] * 4}), y).coef_[0])
