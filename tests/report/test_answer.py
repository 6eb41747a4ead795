"""Each kind of opening, and the cautions under it."""

import re
import warnings

import numpy as np
import pytest

import jaxcg
from jaxcg.inference.arms import Effects
from jaxcg.report.measures import STOPS, MeasureGrid
from tests.report.trial import ARMS, DATA, HORIZON, quick_report, read_fault, report_of, text_of

pytestmark = pytest.mark.filterwarnings("ignore:in the (Cox|permutation)")
IN_DRUG = DATA.group == "drug"


@pytest.fixture(scope="module")
def report():
    return quick_report()


def ratio_pvalue(data, first, second):
    """At these multiples of the hazard for each arm's drop-outs."""
    copulas = tuple(jaxcg.Clayton(tau=(ratio - 1) / (ratio + 1)) for ratio in (first, second))
    with warnings.catch_warnings(action="ignore"):
        return jaxcg.hazard_ratio_test(data.time, data.event, data.group, copulas, data.dropout).pvalue


def test_a_significant_result_opens_with_its_nearest_threshold(report):
    headline = report.conclusion.splitlines()[0]
    ratio = 1 / jaxcg.hazard_ratio_test(*ARMS, jaxcg.Independence(), DATA.dropout).hazard_ratio
    assert headline.startswith(f"The hazard was {1 - ratio:.0%} lower in drug than in placebo, if drop-out was indep")
    assert f"(hazard ratio {ratio:.2f}, 95% interval" in headline
    said = re.search(r"no longer be significant if the (\d+) patients who left drug had at least (\S+) times", headline)
    assert int(said[1]) == DATA.dropout[IN_DRUG].sum()
    assert ratio_pvalue(DATA, float(said[2]) - 0.01, 1) < 0.05 < ratio_pvalue(DATA, float(said[2]) + 0.01, 1)


def test_the_answer_speaks_of_both_measures_and_of_how_far_it_looked(report):
    assert "Mean event-free time up to 18 time units (the RMST) was" in report.conclusion
    assert "the RMST tips first, so they disagree until the hazard ratio tips too" in report.conclusion
    assert "from 1/19 to 19 times the hazard" in report.conclusion


def test_no_result_is_called_robust(report):
    assert not re.search("surviv(es|e)\\b|robust(?! error)", text_of(report))


def test_neither_the_seed_nor_the_taus_change_the_answer(report):
    other = report_of(taus=[3 / 7, 0.5, 2 / 3, 0.95], key=5, n_permutations=99)
    assert other.conclusion == report.conclusion
    assert other.thresholds.equals(report.thresholds)


def test_the_order_of_the_groups_does_not_change_the_headline(report):
    swapped = quick_report(DATA.assign(group=DATA.group.astype("category").cat.reorder_categories(["placebo", "drug"])))
    assert swapped.conclusion.splitlines()[0] == report.conclusion.splitlines()[0]


@pytest.mark.slow
def test_healthier_controls_tip_a_result_that_every_shared_tau_helps():
    design = jaxcg.Trial(800, 800, jaxcg.Clayton(tau=-0.5), median=12, follow_up=25, dropout_rate=(0.003, 0.04))
    data = design.sample(0, key=0)
    found = report_of(data, None, 18, taus=[0, 0.5])
    assert found.table.significant.all()
    said = re.search(
        r"no longer be significant if the \d+ patients who left group = 2 had at most (\S+)", found.conclusion
    )
    # The drop-outs' true multiple is a third.
    assert 1 / 3 < float(said[1]) < 1
    assert ratio_pvalue(data, 1, float(said[1]) + 0.01) < 0.05 < ratio_pvalue(data, 1, float(said[1]) - 0.01)


def test_a_result_that_turns_round_is_said_to():
    data = DATA.assign(time=DATA.time.where(IN_DRUG, DATA.time * 1.2))
    found = quick_report(data)
    said = re.search(
        r"At (\S+) times the hazard for those who left drug, it would even favour placebo", found.conclusion
    )
    with warnings.catch_warnings(action="ignore"):
        tau = (float(said[1]) - 1) / (float(said[1]) + 1)
        copulas = jaxcg.Clayton(tau=tau), jaxcg.Clayton(tau=0.0)
        there = jaxcg.hazard_ratio_test(data.time, data.event, data.group, copulas, data.dropout)
    assert there.confidence_interval[1] < 1


def test_no_difference_opens_with_that_and_says_what_would_make_one():
    data = DATA.assign(time=DATA.time.where(IN_DRUG, DATA.time * 1.6))
    headline = quick_report(data).conclusion.splitlines()[0]
    assert headline.startswith("No significant difference in hazard was found between")
    said = re.search(r"become significant in favour of (\w+) if .* who left drug had at (\w+) (\S+) times", headline)
    assert (said[1], said[2]) in [("placebo", "least"), ("drug", "most")]
    around = sorted(ratio_pvalue(data, float(said[3]) + step, 1) for step in (-0.01, 0.01))
    assert around[0] < 0.05 < around[1]


def test_a_result_that_nothing_tips_says_how_far_the_search_went():
    few = DATA.dropout & (DATA.index % 40 == 0)
    found = quick_report(DATA.assign(dropout=few))
    assert found.thresholds.query("measure == 'hazard_ratio'").tau.isna().all()
    assert "That remains significant as far as the search went, from 1/19 to 19 times" in found.conclusion


def test_measures_that_disagree_open_with_that():
    found = quick_report(alpha=0.01)
    assert found.estimates.significant.tolist() == [True, False]
    assert found.conclusion.startswith("The two measures disagree")
    assert "The hazard ratio would no longer be significant if" in found.conclusion
    assert "The difference in mean event-free time would become significant in favour of drug" in found.conclusion


def test_no_drop_out_opens_with_that_and_has_no_slider():
    found = quick_report(DATA.assign(dropout=False))
    assert found.conclusion.startswith("Nobody dropped out, so no assumption about drop-out can change the result.")
    assert 'type="range"' not in found.to_html()


def test_an_arm_without_drop_outs_is_not_searched():
    found = quick_report(DATA.assign(dropout=DATA.dropout & IN_DRUG))
    assert "who left placebo" not in text_of(found)
    assert "since nobody dropped out of placebo" in found.conclusion
    assert found.to_html().count('type="range"') == 1


@pytest.mark.slow
def test_no_flag_opens_with_that_and_nobody_is_said_to_have_left():
    found = quick_report(DATA.drop(columns="dropout"))
    text = text_of(found)
    assert found.conclusion.startswith("No drop-outs were flagged, so every censored patient is taken as one.")
    assert "even those who completed the study" in found.cautions[0]
    assert "Censored, all taken as drop-outs" in text
    assert not re.search("Dropped out|who left|is taken as independent", text)


def test_no_event_opens_with_that():
    with pytest.warns(jaxcg.FewEventsWarning, match="no event"):
        found = quick_report(DATA.assign(event=False))
    assert (
        found.conclusion
        == "There was no event in either group, so the groups cannot be compared, and no result can tip."
    )
    assert found.thresholds.tau.isna().all()


def test_an_arm_without_events_gets_notes_that_fit_the_page():
    with pytest.warns(jaxcg.FewEventsWarning, match="no event"):
        found = quick_report(DATA.assign(event=DATA.event & ~IN_DRUG))
    assert found.conclusion.startswith("There was no event in drug, so the hazard ratio cannot be estimated")
    assert "It gives p \N{LESS-THAN OR EQUAL TO} 0.001" in found.cautions[0]
    assert not re.search(r"\b(nan|inf|leave (it|them|that|those) out|leave out|merge)\b", text_of(found), re.IGNORECASE)


def test_an_early_horizon_leaves_the_hazard_ratios_answer(report):
    with pytest.warns(jaxcg.FewEventsWarning, match="no Wald test of the RMST"):
        found = quick_report(horizon=DATA.time[DATA.event].min() / 2)
    assert found.conclusion.splitlines()[0] == report.conclusion.splitlines()[0]
    assert "has no Wald test and no threshold, since there was no event before" in found.conclusion


@pytest.mark.slow
def test_a_small_group_gets_one_statement():
    data = read_fault("small_group")
    with pytest.warns(jaxcg.FewEventsWarning, match="too few patients or events"):
        found = jaxcg.sensitivity_report(data.months, data.died, data.carrier, 60, taus=[0])
    assert found.estimates.pvalue[1] == pytest.approx(0.015, abs=5e-4)
    assert found.conclusion.startswith("One group is too small to be sure of a result: 10 events among 12 patients in")
    assert "carrier = yes" in found.conclusion
    assert not re.search("significant|disagree", repr(found))
    assert "Significant" not in text_of(found)


def test_large_groups_with_a_handful_of_events_are_too_few_to_be_sure():
    with pytest.warns(jaxcg.FewEventsWarning, match="too few patients or events"):
        found = quick_report(DATA.assign(event=DATA.event & (DATA.groupby("group").event.cumsum() <= 4)))
    assert found.conclusion.startswith("The groups are too small, or their events too few, to be sure of a result")


@pytest.mark.slow
def test_many_small_strata_are_too_small_to_be_sure():
    with pytest.warns(UserWarning):
        found = quick_report(strata=DATA.index % 75)
    assert found.conclusion.startswith("The groups within the strata are too small to be sure of a result")


@pytest.mark.slow
def test_a_permutation_p_near_alpha_changes_nothing():
    data = read_fault("borderline")
    sample = data.months, data.status == "died", data.arm, 24, data.status == "withdrew"
    reports = [jaxcg.sensitivity_report(*sample, taus=[0], key=key) for key in range(4)]
    assert {bool(found.table.significant[0]) for found in reports} == {True, False}
    assert len({repr(found) for found in reports}) == 1


def test_a_check_that_agrees_gives_no_caution(report):
    assert [caution for caution in report.cautions if "disagrees" in caution] == []


def test_a_cox_model_that_disagrees_is_named_even_if_tau_0_was_not_asked_for():
    # A covariate that nearly is the group leaves the group's own effect unknown.
    found = report_of(DATA.assign(age=IN_DRUG + 0.002 * DATA.age), taus=[0.05])
    (caution,) = [caution for caution in found.cautions if "disagrees" in caution]
    assert caution.startswith("A check disagrees. The adjusted Cox model finds no significant difference")
    assert f"where the answer finds drug significantly better (p = {found.estimates.pvalue[0]:.2g}), if" in caution
    assert caution in text_of(found)


@pytest.mark.slow
def test_a_permutation_test_that_disagrees_beyond_its_error_is_named():
    # The Wald test's p is 0.039, and that of very many permutations 0.044.
    data = read_fault("borderline")
    sample = data.months, data.status == "died", data.arm, 24, data.status == "withdrew"
    precise = jaxcg.sensitivity_report(*sample, taus=[0], alpha=0.04, n_permutations=100_000)
    assert precise.cautions[-1].startswith("A check disagrees. The permutation test of the RMST finds no significant")


def test_too_few_permutations_warn_and_contradict_nothing(report):
    with pytest.warns(UserWarning, match="in the permutation check, .*no p-value can"):
        found = quick_report(alpha=0.018, n_permutations=50)
    assert found.estimates.significant.all()
    assert "disagrees" not in repr(found)
    assert "\N{INFINITY}" not in text_of(found)


@pytest.mark.parametrize(
    ("labels", "column", "names"),
    [([3, 1], "rx", "rx = 3 than in rx = 1"), (["no", "yes"], "carrier", "carrier = no than in carrier = yes")],
)
def test_coded_arms_are_named_with_their_column(labels, column, names):
    group = DATA.group.map(dict(zip(["drug", "placebo"], labels, strict=True))).rename(column)
    found = jaxcg.sensitivity_report(DATA.time, DATA.event, group, HORIZON, DATA.dropout, DATA[["age"]], taus=[0])
    assert f"lower in {names}," in found.conclusion


def test_long_names_get_keys_and_stand_whole():
    first, second = read_fault("long_arms").arm.unique()[:2]
    found = quick_report(DATA.assign(group=DATA.group.map({"drug": first, "placebo": second})))
    assert "lower in Group B than in Group A" in found.conclusion
    assert found.conclusion.endswith(f"Group A is {second}. Group B is {first}.")
    assert f"Group A: {second} Group B: {first}" in text_of(found)


def test_a_change_that_does_not_last_is_not_said_to(report):
    # z is 3, but for a dip to 1 where the first arm's tau is near 0.3.
    z = np.repeat(np.where(abs(STOPS - 0.3) < 0.06, 1.0, 3.0)[:, None], len(STOPS), axis=1)
    rows = report.thresholds[:1].assign(tau=0.22)
    (threshold,) = MeasureGrid("rmst", STOPS, Effects(z, np.ones_like(z)), 0.05, rows).nearest([5, 5])
    assert not threshold.lasts
