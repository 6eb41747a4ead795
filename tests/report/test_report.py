"""The report holds the public functions' numbers and the user's text, and nothing else of theirs."""

import pickle
import re
import warnings
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxcg
from docs.examples import ROOT
from tests.report.trial import ARMS, DATA, HORIZON, TAUS, TRIAL, Page, expected_checks, quick_report, report_of, text_of


@pytest.fixture(scope="module")
def report():
    with warnings.catch_warnings(action="error"):
        return report_of(taus=TAUS, key=3, time_label="Months")


def assert_is_the_librarys(report, strata=None, family="clayton"):
    options = {"dropout": DATA.dropout, "strata": strata}
    ratio = jaxcg.hazard_ratio_test(*ARMS, jaxcg.Independence(), **options)
    rmst = jaxcg.rmst_wald_test(*ARMS, jaxcg.Independence(), HORIZON, **options)
    assert_allclose(
        report.estimates[["estimate", "lower", "upper", "pvalue"]],
        [
            [ratio.hazard_ratio, *ratio.confidence_interval, ratio.pvalue],
            [rmst.difference, *rmst.confidence_interval, rmst.pvalue],
        ],
        rtol=1e-8,
    )
    for measure, horizon in (("hazard_ratio", None), ("rmst", HORIZON)):
        tipping = jaxcg.tipping_point(*ARMS, [0], family, measure=measure, horizon=horizon, **options)
        own = report.thresholds[report.thresholds.measure == measure].drop(columns="measure")
        with warnings.catch_warnings(action="ignore", category=jaxcg.FewEventsWarning):
            assert_frame_equal(own.reset_index(drop=True), tipping.thresholds)


@pytest.mark.slow
def test_the_answers_numbers_are_the_public_functions(report):
    assert_is_the_librarys(report)


def test_the_checks_are_the_public_functions(report):
    found = report.table.drop(columns=["tau", "significant"])
    assert_allclose(found, [expected_checks(tau, 3) for tau in TAUS], rtol=1e-6)


def test_the_table_has_only_the_users_taus(report):
    assert_frame_equal(report_of(taus=TAUS[2:], key=3).table, report.table[2:].reset_index(drop=True))


def test_the_departures_are_counted(report):
    kind = np.select([DATA.event, DATA.dropout], ["event", "dropout"], "administrative")
    for row in report.departures.itertuples():
        times = DATA.time[(DATA.group == row.group) & (kind == row.kind)]
        assert (row.by_horizon, row.later) == ((times <= HORIZON).sum(), (times > HORIZON).sum())


@pytest.mark.slow
@pytest.mark.parametrize("strata", [DATA.site, DATA[["site"]]], ids=["column", "table"])
def test_strata_reach_both_measures_and_both_checks(strata):
    found = report_of(taus=[0.25], strata=strata)
    assert_is_the_librarys(found, strata)
    expected = [expected_checks(0.25, strata=["site"])]
    assert_allclose(found.table.drop(columns=["tau", "significant"]), expected, rtol=1e-6)
    assert found.covariates == ("age",)
    assert "Both measures and both checks were stratified, with 2 strata" in text_of(found)
    assert "The Cox model, stratified and adjusted" in text_of(found)


@pytest.mark.slow
def test_a_stratified_cox_check_is_not_headed_unadjusted():
    assert "The Cox model, stratified The" in text_of(quick_report(covariates=None, strata=DATA.site))


@pytest.mark.slow
def test_a_stratum_that_ends_early_leaves_only_the_rmst_unstratified(report):
    strata = DATA.site.mask(DATA.index.isin(DATA[DATA.time < 9].index[::8]), "closed")
    with pytest.warns(UserWarning, match="the RMST is not stratified, since stratum 'closed' does not follow"):
        found = quick_report(strata=strata)
    ratio = jaxcg.hazard_ratio_test(*ARMS, jaxcg.Independence(), DATA.dropout, strata)
    assert found.estimates.estimate.tolist() == pytest.approx([ratio.hazard_ratio, report.estimates.estimate[1]])
    assert found.cautions[0].startswith("The RMST is not stratified")


@pytest.mark.slow
def test_a_family_without_negative_taus_takes_claytons_there(report):
    found = quick_report(family="gumbel")
    assert "so Clayton's was taken below 0" in text_of(found)
    row = found.thresholds.query("measure == 'hazard_ratio' and direction1 == 1 and direction2 == -1").iloc[0]
    copulas = jaxcg.Gumbel(tau=row.tau), jaxcg.Clayton(tau=-row.tau)
    with warnings.catch_warnings(action="ignore", category=jaxcg.FewEventsWarning):
        assert jaxcg.hazard_ratio_test(*ARMS, copulas, DATA.dropout).pvalue == pytest.approx(0.05, abs=1e-4)
    assert np.isnan(row.cross_ratio)


@pytest.mark.slow
def test_the_independence_copula_serves_the_checks_alone(report):
    found = report_of(family="independence", time_label="Months")
    assert found.table.tau.tolist() == [0]
    assert found.conclusion == report.conclusion


def test_the_page_fetches_nothing(report):
    source = report.to_html()
    addresses = [value for name, value in Page(source).attributes if name.endswith(("href", "src"))]
    assert [address for address in addresses if not address.startswith("#")] == []
    assert "http" not in source.replace("http-equiv", "")


def test_the_page_is_well_formed(report):
    ids = [value for name, value in Page(report.to_html()).attributes if name == "id"]
    assert len(ids) == len(set(ids))


def test_the_page_is_the_same_saved_and_pickled(report, tmp_path):
    report.save(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == report.to_html()
    assert pickle.loads(pickle.dumps(report)).to_html() == report.to_html()


def test_the_page_says_how_it_was_made(report):
    text = text_of(report)
    assert " ".join(report.conclusion.split()) in text
    assert "adjusted for age" in text
    assert f"Seed 3, jaxcg {jaxcg.__version__}" in text
    assert re.search(r"doi: (\S+)", (ROOT / "CITATION.cff").read_text())[1] in text


def test_a_difference_has_its_unit(report):
    assert f"+{report.estimates.estimate[1]:.2f} months (95% interval" in text_of(report)


def test_the_least_permutation_p_is_a_bound():
    found = quick_report(DATA.assign(time=DATA.time.where(DATA.group == "drug", DATA.time * 0.65)))
    assert found.table.pvalue[0] == 1 / 1001
    assert "p \N{LESS-THAN OR EQUAL TO} 0.001" in text_of(found)
    assert "0.000999" not in found.to_html()


def test_curves_near_1_fill_their_axes():
    rare = DATA.event & (DATA.index % 9 == 0)
    found = quick_report(DATA.assign(event=rare, time=DATA.time.where(rare | DATA.dropout, 30)))
    source = found.to_html()
    depth = int(re.search(r'id="lines" viewBox="0 0 \d+ (\d+)"', source)[1])
    paths = "".join(re.findall(r'id="curve\d"[^>]* d="([^"]*)"', source))
    deepest = max(map(int, re.findall(r"V(\d+)", paths)))
    assert depth <= 15_000
    assert 0.5 * depth <= deepest <= depth


def test_users_text_stays_text():
    names = {"drug": "</svg><script>$x^$ {{ 1 }}", "placebo": '_5$ & "6$" \u85ac'}
    data = DATA.assign(group=DATA.group.map(names)).rename(columns={"age": "<i>age"})
    found = quick_report(data, covariates=["<i>age"], time_label="<b></script>", event_label="<i>x")
    page = Page(replace(found, command="caf\udce9 \u202e<script>").to_html())
    assert (page.tags.count("script"), page.tags.count("i")) == (1, 1)
    for text in (r"caf\udce9 \u202e<script>", "adjusted for <i>age", "18 <b></script>", *names.values()):
        assert text in page.text


def test_a_name_that_runs_from_right_to_left_is_isolated_whole():
    name = "\u062f\u0627\u0631\u0648 (200)"
    source = quick_report(DATA.assign(group=DATA.group.replace("drug", name))).to_html()
    body = source.partition("<body>")[2]
    assert body.count(f"<bdi>{name}</bdi>") == body.count(name) > 10


def test_a_refused_cox_model_loses_nothing_else(report):
    with pytest.warns(UserWarning, match="no hazard ratio: column 'age' is missing in row 4") as caught:
        found = report_of(DATA.assign(age=DATA.age.mask(DATA.index == 4)), taus=TAUS, key=3, time_label="Months")
    assert caught[0].filename.endswith("trial.py")
    assert found.warnings == (str(caught[0].message),)
    assert found.conclusion == report.conclusion
    assert_frame_equal(found.table.iloc[:, :6], report.table.iloc[:, :6])
    assert found.table.hazard_ratio.isna().all()
    assert text_of(found).count("column 'age' is missing") == 1


@pytest.mark.slow
def test_warnings_reach_the_page_whatever_the_filters(tmp_path):
    table = tmp_path / "trial.csv"
    DATA.assign(ward=["1.1", "1.10", "2"] * 100).to_csv(table, index=False)  # One number is spelled in two ways.
    with warnings.catch_warnings(action="ignore"):
        data = jaxcg.read_outcome(
            table, time="time", event="event", dropout="dropout", group="group", covariates="ward"
        )
        found = quick_report(data.assign(id=np.arange(300)), covariates=["id"])
    for text in (data.attrs["warnings"][0], "looks like an identifier", data.attrs["event_coding"]):
        assert text in text_of(found)


@pytest.mark.slow
def test_the_call_on_the_page_makes_it_again():
    options = {"key": jax.random.key(7), "alpha": 0.1, "dropout_features": ["group"], "strata": DATA.site}
    first = report_of(taus=[0.1, 0.4], family="frank", times=[6, 12], time_label="weeks", **options)
    again = eval(first.command, {"jaxcg": jaxcg, "np": np, "covariates": DATA[["age"]], "strata": DATA.site, **DATA})
    assert again.to_html() == first.to_html()
    assert "90% interval" in first.to_html()
    assert "times the hazard" not in first.to_html()
    assert_is_the_librarys(quick_report(family="frank"), family="frank")


@pytest.mark.slow
def test_the_curves_show_no_subjects_time():
    data = replace(TRIAL, n1=800, n2=800).sample(0, key=0)
    source = quick_report(data, covariates=None, n_permutations=39).to_html()
    steps = re.findall(r"H([\d.]+)", "".join(re.findall(r'"(M0 0[^"]*)"', source)))
    assert len(steps) > 1000
    assert set(steps) <= {str(step) for step in range(201)}


@pytest.mark.slow
def test_the_widest_page_stays_under_2_mb():
    with warnings.catch_warnings(action="ignore"):
        found = report_of(taus=np.linspace(0.001, 0.801, 41), times=np.arange(1, 21), n_permutations=39)
    assert len(found.to_html().encode()) < 2_000_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"taus": []}, "from 1 to 41 values"),
        ({"taus": [-0.5], "family": "gumbel"}, "tau"),
        ({"horizon": 99}, "horizon"),
        ({"times": [12, 99]}, "within the follow-up, which ends at 30"),
        ({"times": [-1]}, "not negative"),
        ({"times": np.arange(21)}, "at most 20"),
        ({"event_label": " "}, "event_label must be a text"),
        ({"null_hazard_ratio": 0}, "null_hazard_ratio must be positive"),
        ({"time_label": 12}, "time_label must be a text"),
        ({"strata": DATA.site[:9]}, "strata must be as long as time"),
        ({"covariates": DATA[["age"]][:9]}, "a row for each of the 300 subjects"),
        ({"covariates": DATA.age}, "covariates must be 2D"),
        ({"covariates": DATA[["age", "group"]]}, "adds the group itself"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        jaxcg.sensitivity_report(*ARMS, **{"horizon": HORIZON, "dropout": "all"} | options)
