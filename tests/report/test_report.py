"""The page holds the public functions' numbers and the user's text, and nothing else of theirs."""

import html
import json
import pickle
import re
import shlex
import warnings
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import jaxcg
from docs.examples import ROOT, blocks
from jaxcg.cli.main import app
from jaxcg.report.conclusion import answer, telling_step
from tests.report.trial import ARMS, DATA, HORIZON, TAUS, TRIAL, expected, report_of

COMMAND = "report trial.csv --time time --event event --dropout dropout --group group --horizon 18 --tau 0 0.5"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags = []
        self.attributes = []
        self.texts = []
        self.feed(source)
        self.text = " ".join("".join(self.texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def report():
    with warnings.catch_warnings(action="error"):
        return report_of(taus=TAUS, key=3)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("trial.csv", index=False)
    return tmp_path


def run(line):
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def test_the_numbers_are_the_public_functions(report):
    assert_allclose(report.table.drop(columns=["tau", "significant"]), [expected(tau, 3) for tau in TAUS], rtol=1e-6)
    kind = np.select([DATA.event, DATA.dropout], ["event", "dropout"], "administrative")
    for row in report.departures.itertuples():
        times = DATA.time[(DATA.group == row.group) & (kind == row.kind)]
        assert (row.by_horizon, row.later) == ((times <= HORIZON).sum(), (times > HORIZON).sum())
    assert report.conclusion.startswith("The conclusion depends on") and report.warnings == ()
    assert "drug stays event-free significantly longer than placebo at tau" in report.conclusion


def test_it_counts_the_maps_pairs(report):
    pairs = jaxcg.tipping_point(*ARMS, TAUS, horizon=HORIZON, dropout=DATA.dropout).table
    said = dict(
        re.findall(r"(drug|placebo|neither group)(?: is significantly ahead)? at (\d+)", repr(report).splitlines()[-1])
    )
    leaders = np.where(pairs.significant, np.where(pairs.difference > 0, "drug", "placebo"), "neither group")
    assert said == pd.Series(leaders).value_counts().astype(str).to_dict()


def test_the_page_stands_alone(report, tmp_path):
    report.save(tmp_path / "report.html")
    source = (tmp_path / "report.html").read_text(encoding="utf-8")
    page = Page(source)
    assert source == report.to_html() == pickle.loads(pickle.dumps(report)).to_html()
    assert page.tags.count("svg") == 4 and page.tags.count("script") == 1 and not plt.get_fignums()
    assert all(value.startswith(("#", "data:")) for name, value in page.attributes if name.endswith(("href", "src")))
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids)) and "http" not in re.sub(r'data:image[^"]*|http-equiv', "", source)
    for part in (report.conclusion, "3 times the hazard", "adjusted for age", f"Seed 3, jaxcg {jaxcg.__version__}"):
        assert part in page.text
    assert re.search(r"doi: (\S+)", (ROOT / "CITATION.cff").read_text())[1] in page.text
    assert dict(Page(report._repr_html_()).attributes)["srcdoc"] == source


@given(st.lists(st.sampled_from([-1, 0, 1]), min_size=2, max_size=9))
def test_the_answer_names_each_taus_finding(verdicts):
    table = pd.DataFrame({"tau": np.arange(len(verdicts)) / 10, "effect": [verdict or 0.1 for verdict in verdicts]})
    changes = np.flatnonzero(np.diff(verdicts))
    found = {"table": table.assign(significant=np.not_equal(verdicts, 0)), "changes": tuple(changes)}
    result = type("Result", (), found | {"groups": ("A", "B"), "horizon": 9})
    sentence = answer(result, "Time")
    said = []
    for first, verb, low, high in re.findall(
        r"([AB]) (stays|and) .*? at tau \S+ (0[.\d]*\d|0)(?: to (0\.\d))?", sentence
    ):
        said += [{"A": 1, "B": -1}[first] * (verb == "stays")] * round(10 * (float(high or low) - float(low)) + 1)
    assert said == verdicts and ("survives" in sentence) == (len(set(verdicts)) == 1)
    assert telling_step(result) == (changes[0] + 1 if len(changes) else len(verdicts) - 1)


def test_users_text_stays_text():
    names = {"drug": "</svg><script>$x^$ {{ 1 }}", "placebo": '_5$ & "6$" \u85ac'}
    data = DATA.assign(group=DATA.group.map(names)).rename(columns={"age": "<i>age"})
    with plt.rc_context({"text.usetex": True}), warnings.catch_warnings(action="error"):
        report = report_of(data, ["<i>age"], taus=[0, 0.5], time_label="<b>$t$")
    page = Page(replace(report, command="caf\udce9 \u202e<script>").to_html())
    assert page.tags.count("script") == 1 and page.tags.count("i") == 1 and r"caf\udce9 \u202e<script>" in page.text
    assert "adjusted for <i>age" in page.text
    drawn = Page(report._pictures["curves"]).text
    assert all(name in drawn and name in report.conclusion for name in names.values()) and "<b>$t$" in drawn


def test_a_refused_cox_model_loses_nothing_else(report):
    with pytest.warns(UserWarning, match="no hazard ratio: column 'age' is missing in row 4") as caught:
        found = report_of(DATA.assign(age=DATA.age.mask(DATA.index == 4)), taus=TAUS, key=3)
    assert caught[0].filename.endswith("trial.py") and found.warnings == (str(caught[0].message),)
    assert found.table.iloc[:, :6].equals(report.table.iloc[:, :6]) and found.table.hazard_ratio.isna().all()
    assert "The Cox model was refused: column 'age' is missing" in Page(found.to_html()).text


@pytest.mark.slow
def test_warnings_reach_the_page_whatever_the_filters():
    table = pd.concat([DATA, DATA]).assign(patient_id=np.arange(600) % 300)
    with warnings.catch_warnings(action="ignore"):
        data = jaxcg.read_outcome(table, time="time", event="event", dropout="dropout", group="group")
        found = report_of(data.assign(id=np.arange(600)), ["id"], taus=[0, 0.5])
    text = Page(found.to_html()).text
    assert data.attrs["warnings"][0] in text and "looks like an identifier" in text
    assert data.attrs["event_coding"] in text


@pytest.mark.slow
def test_the_call_on_the_page_makes_it_again():
    first = report_of(taus=[0.1, 0.4], family="frank", key=jax.random.key(7), alpha=0.1, dropout_features=["group"])
    again = eval(first.command, {"jaxcg": jaxcg, "np": np, "covariates": DATA[["age"]], **DATA})
    assert again.to_html() == first.to_html() and "90% interval" in first.to_html()
    assert "times the hazard" not in first.to_html()


@pytest.mark.slow
def test_a_large_trial_gives_a_small_page():
    data = replace(TRIAL, n1=50_000, n2=50_000).sample(0, key=0)
    source = report_of(data, None, taus=[0, 0.5], n_permutations=39).to_html()
    widest = report_of(taus=np.linspace(0, 0.8, 41), n_permutations=39).to_html()
    assert len(source.encode()) < 200_000 and len(widest.encode()) < 1_500_000
    curves = re.findall(r'(?s)<g data-step="\d+"[^>]*>\s*<path d="([^"]*)"', source)
    assert len({x for path in curves[:4] for x in re.findall(r"[ML] (\S+)", path)}) <= 201


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"taus": [0.5]}, "at least two taus"),
        ({"horizon": 99}, "horizon"),
        ({"covariates": DATA[["age"]][:9]}, "a row for each of the 300 subjects"),
        ({"covariates": DATA.age}, "covariates must be 2D"),
        ({"covariates": DATA[["age", "group"]]}, "adds the group itself"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        jaxcg.sensitivity_report(*ARMS, **{"horizon": HORIZON} | options)


def test_the_command(folder, report):
    line = f"{COMMAND} --columns age --seed 3 --out 'my report.html' --json"
    result = run(line)
    table = pd.DataFrame(json.loads(result.stdout)["table"])
    assert result.stderr == "" and np.allclose(table.astype(float), report.table[::2].astype(float))
    text = Page(Path("my report.html").read_text(encoding="utf-8")).text
    assert f"jaxcg {line}" in text and json.loads(result.stdout)["event_coding"] in text


@pytest.mark.slow
def test_the_page_repeats_all_that_the_command_remarks(folder):
    DATA.assign(age=DATA.age.mask(DATA.index < 3), id=DATA.index).to_csv("trial.csv", index=False)
    result = run(f"{COMMAND} --columns age id --drop-missing --seed 1 --seed 2")
    notes = [html.unescape(note) for note in re.findall("<li>(.*)</li>", Path("report.html").read_text("utf-8"))]
    assert notes == result.stderr.splitlines() and result.stdout.count("times the hazard") == 1
    assert all(part in result.stderr for part in ("--seed takes one", "Dropped 3 subjects", "an identifier"))
    assert run(f"{COMMAND} --columns age").exit_code == 0
    assert Path("report.html").read_text("utf-8").count("those rows with --drop-missing") == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{COMMAND} --out trial.csv", "also an input"),
        (f"{COMMAND} --groups drug", "compares two groups"),
        (f"{COMMAND} --reference group=drug", "give --groups"),
        (COMMAND.replace("--group group", ""), "--group COL"),
    ],
)
def test_the_commands_mistakes(folder, line, message):
    result = run(line)
    assert result.exit_code == 2 and message in result.stderr and not Path("report.html").exists()


@pytest.mark.slow
def test_the_tutorials_command_agrees_with_its_python(folder):
    page = ROOT / "docs" / "tutorials" / "report.md"
    namespace = {}
    for code, _ in blocks(page, "python"):
        exec(code, namespace)
    ((line, _),) = blocks(page, "sh")
    result = run(line.replace("\\\n", "").removeprefix("jaxcg") + " --json")
    assert result.stderr == "" and json.loads(result.stdout)["table"] == namespace["report"].to_dict()["table"]
    assert not namespace["report"].table.set_index("tau").significant[0.5]
