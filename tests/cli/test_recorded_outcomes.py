"""Outcomes as people record them: the right result, or a message whose advice works as printed."""

import json
import re
from pathlib import Path

import pytest

from tests.cli.fault_files import files, run  # noqa: F401

CAUSE = "blank_cause.csv --time months --event cause"
REASON = "blank_reason.csv --time AVAL --censored CNSR --tau 0.5"
DATES = "cutoff_date.csv --start entry --end death"
COUNTS = "counts.csv --time day --event-count dead --censored-count censored"


def quiet(line):
    """The JSON of a command that must not warn."""
    result = run(f"{line} --json")
    assert "Warning" not in result.stderr
    return json.loads(result.stdout)


def survival(line, time):
    return quiet(f"curve {line} --times {time}")["curves"][0]["at"][0]["survival"]


def advised(message, lead):
    """The flags that follow the words `lead`, up to the end of the clause."""
    return re.search(rf"{lead} (--.*?)(?=[.,](\s|$)| in (its )?place)", message)[1]


def test_blank_for_the_living():
    line = f"{CAUSE} {advised(run(f'curve {CAUSE}', 2).stderr, 'add')}"
    assert survival(f"{line} {advised(run(f'curve {line}', 2).stderr, 'use')}", 40) == pytest.approx(0.65625)


@pytest.mark.parametrize("values", ["heart cancer", "heart"])
def test_dropping_the_living_warns(values):
    assert re.search(
        "Warning.*bias.*--blank-censored", run(f"curve {CAUSE} --event-value {values} --drop-missing").stderr
    )


@pytest.mark.parametrize(
    ("column", "second", "note"), [("CNSDTDSC", "Withdrew consent", ""), ("DCTREAS", "Adverse event", "2 rows")]
)
@pytest.mark.parametrize("drop", ["", "--drop-missing"])
def test_a_reason_for_leaving(column, second, note, drop):
    line = f"{REASON} --dropout {column} --dropout-value 'Lost to follow-up' '{second}' {drop}"
    assert survival(line, 20) == pytest.approx(0.402185, abs=1e-6)
    assert "".join(re.findall(r"in (\d+ rows) with the event.*stands", run(f"curve {line}").stderr)) == note


def test_other_spellings_of_a_dropout():
    line = "spelled_dropout.csv --time time --event outcome --event-value died --tau 0.5"
    line += " --dropout-value 'lost to follow-up'"
    message = run(f"curve {line}", 2).stderr
    assert "'Lost to follow up' (1 row), 'end of study' (3 rows), 'lost to followup' (1 row)" in message
    assert survival(f"{line} 'Lost to follow up' 'lost to followup'", 9) == pytest.approx(0.372587, abs=1e-6)


def test_deaths_never_fall_to_the_censored_unsaid():
    line = "curve unknown_cause.csv --time time --event status --event-value 'dead - disease'"
    lines = f"{line} 'dead - other cause' 'dead - unknown cause'", f"{line} {advised(run(line, 2).stderr, 'use')}"
    assert [quiet(line)["curves"][0]["n_events"] for line in lines] == [3, 1]


def test_nobody_dropped_out():
    line = "unknown_cause.csv --time time --event status --censored-value alive --where status=alive"
    line += " 'status=dead - disease'"
    flag = advised(run(f"curve {line} --dropout-value withdrew", 2).stderr, "give")
    (curve,) = quiet(f"curve {line} {flag} --tau 0.5 --times 10")["curves"]
    # Without drop-outs the curve is Kaplan and Meier's at any tau: one death among three at risk.
    assert (curve["n_dropouts"], curve["at"][0]["survival"]) == (0, pytest.approx(2 / 3))


def test_everyone_died():
    line = "test all_died.csv --time days --group diet --method logrank"
    assert quiet(f"{line} {advised(run(line, 2).stderr, 'add')}")["statistic"] == pytest.approx(2.25278, abs=1e-5)


@pytest.mark.parametrize("date", ["2022-06-30", "30/06/2022", "30JUN2022", "20220630"])
def test_one_censoring_date(date):
    assert survival(f"{DATES} --cutoff {date}", 365) == pytest.approx(5 / 12)


def test_the_way_to_a_cutoff():
    assert re.search("--cutoff DATE.*--all-events", run(f"curve {DATES}", 2).stderr)
    assert re.search("--cutoff DATE.*--drop-missing", run(f"curve {DATES} --all-events", 2).stderr)
    assert "--cutoff DATE" in run(f"curve {DATES} --all-events --drop-missing").stderr
    assert "--cutoff 2022-07-01 or --cutoff 2022-01-07" in run(f"curve {DATES} --cutoff 01/07/2022", 2).stderr
    line = f"curve {DATES} --cutoff 2021-12-31"
    got = quiet(f"{line} {advised(run(line, 2).stderr, 'with')}")
    assert (got["n_dropped"], got["curves"][0]["n"], got["curves"][0]["n_events"]) == (1, 5, 2)


def test_counts_for_each_day():
    got = quiet(f"test {COUNTS} --group strain --method logrank")
    assert sum(got["sizes"]) == 40
    assert got["statistic"] == pytest.approx(6.56441, abs=1e-5)
    assert "--event-count dead" in run("curve counts.csv --time day --event dead", 2).stderr
    line = "curve counts.csv --time day --event-count dead"
    assert quiet(f"{line} {advised(run(line, 2).stderr, 'add')}")["curves"][0]["n"] == 40


@pytest.mark.parametrize(
    ("line", "size", "features"),
    [
        (COUNTS, 40, ["strain"]),
        (f"{CAUSE} --blank-censored --event-value heart cancer", 10, ["id"]),
        (f"{DATES} --cutoff 2022-06-30", 6, ["id"]),
        ("all_died.csv --time days --all-events --exclude vial", 8, ["diet"]),
    ],
)
def test_a_tree_takes_each_form(line, size, features):
    got = quiet(f"tree {line} --max-depth 0")
    assert (got["nodes"][0]["size"], got["features"]) == (size, features)


@pytest.mark.slow
def test_a_forest_on_counts_is_that_on_subjects():
    rows = [line.split(",") for line in Path("counts.csv").read_text().split()[1:]]
    subjects = [
        f"{day},{strain},1\n" * int(dead) + f"{day},{strain},0\n" * int(lost) for day, strain, dead, lost in rows
    ]
    Path("flies.csv").write_text("day,strain,died\n" + "".join(subjects))
    scores = [
        json.loads(run(f"forest {line} --trees 8 --repeats 0 --json").stdout)["oob_score"]
        for line in (COUNTS, "flies.csv --time day --event died")
    ]
    assert scores[0] == scores[1] is not None


@pytest.mark.parametrize("flags", ["--start start --end stop", "--time stop --id id", "--time stop"])
def test_intervals_of_follow_up(flags):
    message = run(f"curve start_stop.csv --event event {flags}", 2).stderr
    assert re.search("intervals of follow-up.*Late entry and covariates that change", message)
    assert "as dates" not in message
    assert "Correct" not in message
