"""Each way to record an outcome gives the subjects that were recorded, and a doubtful one is put to the user."""

import datetime
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sksurv import datasets

from jaxcg import load_pbc, logrank_test, read_outcome

pytestmark = pytest.mark.filterwarnings("error")
STATUS = {"time": "t", "event": "e"}
DATES = {"start": "a", "end": "b"}
CUTOFF = DATES | {"cutoff": "2024-01-31"}
COUNTS = {"time": "t", "event_count": "d", "censored_count": "c"}


def read(text, options, **more):
    """Rows are parted by spaces, and a tilde is a space."""
    return read_outcome(io.StringIO(text.replace(" ", "\n").replace("~", " ")), **options | more)


def short(frame):
    """``5 7+ 9d``: an event, a censoring and a drop-out."""
    marks = np.where(frame.event, "", np.where(frame.get("dropout", False), "d", "+"))
    return " ".join(f"{time:g}{mark}" for time, mark in zip(frame.time, marks, strict=True))


def advised(message):
    """The last run of arguments that a message suggests."""
    return eval(f"dict({re.findall(r'(?:add|use|by) ([a-z_]+=[^ ].*?)[.](?: |$)', str(message))[-1]})")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("t,e 1,x 2, 3,NA 4,x", STATUS | {"blank_censored": True}, "1 2+ 3+ 4"),
        ("t,e 1,1 2,0 3,", STATUS | {"blank_censored": True}, "1 2+ 3+"),
        ("t,e 1,1 2,0 3,", {"time": "t", "censored": "e", "blank_censored": True}, "1+ 2 3+"),
        ("t,e 1, 2,", STATUS | {"blank_censored": True}, "1+ 2+"),
        ("t,e 1,x 2,- 3,", STATUS | {"blank_censored": True, "na": "-"}, "1 2+ 3+"),
        ("t,e 1,x 2,lost 3,", STATUS | {"blank_censored": True, "dropout_value": "lost"}, "1 2d 3+"),
        ("t,e 1,heart 2,unknown 3,", STATUS | {"blank_censored": True, "event_value": ["heart", "unknown"]}, "1 2 3+"),
        ("t,e 1,2024-01-31 2, 3,2024-02-05", STATUS | {"blank_censored": True}, "1 2+ 3"),
        ("t,c 1, ,2", {"time": "t", "censoring_time": "c", "blank_censored": True}, "1 2+"),
        ("t,c 1, '--,2", {"time": "t", "event": "t", "censoring_time": "c", "blank_censored": True}, "1 2+"),
        ("t,e 1,0 2,1 3,2 4,3", STATUS | {"event_value": [1, 2], "dropout_value": 3}, "1+ 2 3 4d"),
        ("t,CNSR 1,0 2,1 3,2", {"time": "t", "censored": "cnsr", "censored_value": [1, 2]}, "1 2+ 3+"),
        ("t,e 1,dead 2,unknown", STATUS | {"censored_value": "unknown"}, "1 2+"),
        ("t,e,d 1,1, 2,0,1 3,0,0", STATUS | {"dropout": "d"}, "1 2d 3+"),
        ("t,e,r 1,1,ae 2,0,ae 3,0,", STATUS | {"dropout": "r", "dropout_value": "ae"}, "1 2d 3+"),
        ("k,t,e 1,5,x 2,7, 2,7,", STATUS | {"blank_censored": True, "id": "k"}, "5 7+"),
        ("t 5 5 7", {"time": "t", "all_events": True}, "5 5 7"),
        ("k,t 1,5 1,5 2,7", {"time": "t", "all_events": True, "id": "k"}, "5 7"),
        ("a,b 2024-01-01,2024-01-31 2024-01-01,2024-02-01 2024-01-31, 2024-01-01,9999-12-31", CUTOFF, "30 30+ 0+ 30+"),
        ("a,b 2024-01-01, 2024-01-11,", CUTOFF, "30+ 20+"),
        ("a,b 2024-01-01,2024-01-03 2024-01-01,alive", CUTOFF | {"na": "alive", "censored_value": "alive"}, "2 30+"),
        ("a,b 2024-01-01,2024-01-31T12:00 2024-01-01,2024-02-01T00:00 2024-01-01,", CUTOFF, "30.5 31+ 31+"),
        ("a,b 2024-01-01,2024-01-31T18:00", DATES | {"cutoff": datetime.datetime(2024, 1, 31, 12)}, "30.5+"),
        ("a,b 2024-01-01,2024-01-05 2024-01-01,2024-03-01", CUTOFF | {"all_events": True}, "4 30+"),
        (
            "a,b,e 2024-01-01,2024-01-05,2 2024-01-01,2024-02-05,2 2024-01-01,2024-02-05,1 2024-01-01,,0 "
            "2024-01-01,2024-01-09,0 2024-01-01,2024-02-05,",
            CUTOFF | {"event": "e", "dropout_value": 2},
            "4d 30+ 30+ 30+ 8+ 30+",
        ),
        (
            "a,b,c,d 2024-01-01,2024-01-05,,0 2024-01-01,,2024-01-07,1 2024-01-01,,2024-02-07,1 2024-01-01,,,0",
            CUTOFF | {"censoring_end": "c", "dropout": "d"},
            "4 6d 30+ 30+",
        ),
        ("t,d,c 1,2,1 ,0,0 3,0,2", COUNTS, "1 1 1+ 3+ 3+"),
        ("t,d 1,2 3,1", {"time": "t", "event_count": "d"}, "1 1 3"),
        ("t,d,c,r 1,1,1,lost 2,1,0, 3,0,1,", COUNTS | {"dropout": "r", "dropout_value": "lost"}, "1 1d 2 3+"),
        ("t,d,c,r 1,1,1,1 2,1,0, 3,0,1,0", COUNTS | {"dropout": "r"}, "1 1d 2 3+"),
        (
            "t,e,n 1,1,2 1,0,1 2,2,2",
            STATUS | {"event_count": "n", "censored_count": "n", "dropout_value": 2},
            "1 1 1+ 2d 2d",
        ),
        (
            "a,b,d,c 2024-01-01,2024-01-05,1,1 2024-01-01,2024-02-05,2,0",
            COUNTS | CUTOFF | {"time": None},
            "4 4+ 30+ 30+",
        ),
    ],
)
def test_forms(text, options, expected):
    assert short(read(text, options)) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,c 1, ,2", {"time": "t", "censoring_time": "c"}, "blank_censored=True with censoring_time="),
        ("a,b 2024-01-01, 2024-01-01,2024-01-05", DATES | {"cutoff": "9999-12-31"}, "missing: 'a' or 'b' in row 2"),
        ("a,b 2024-01-01,2024-01-03 2024-01-01,alive", CUTOFF | {"na": "alive"}, "give censored_value='alive'"),
        ("t,e 1,1", STATUS | {"all_events": True}, "event= does not apply"),
        ("t,d 1,1", {"time": "t", "all_events": True, "dropout": "d"}, "dropout= does not apply"),
        ("t,e 1,a 2,b 3,c", STATUS | {"event_value": "a", "censored_value": "b"}, r"given a meaning: 'c' \(1 row\)\."),
        ("t,e 1,a 2,b", STATUS | {"event_value": "a", "censored_value": ["a", "b"]}, "'a' is named by both"),
        ("t,e 1,a 2,b 3,", STATUS | {"censored_value": "b"}, "blank_censored=True.*drop_missing"),
        (
            "t,e 1,a 2,gone 3,",
            STATUS | {"blank_censored": True, "na": "gone"},
            "'e' in row 3. If 'gone' means no event",
        ),
        ("t,c 1,1 2,", {"time": "t", "censored": "c"}, "means the event, write 0"),
        ("t,e 1,1", STATUS | {"cutoff": "2024-01-31"}, "needs start= and end="),
        ("a,b 2024-01-01,", DATES | {"cutoff": "2024-02-30"}, "must be a date"),
        ("a,b 2024-01-01,", DATES | {"cutoff": 365}, "must be a date"),
        ("a,b 2024-02-01,", CUTOFF, "later than the cutoff, 2024-01-31, in row 2"),
        ("a,b 2024-02-01, 2024-01-01,", CUTOFF, "later than the cutoff, 2024-01-31, in row 2"),
        ("a,b 2024-01-05,2024-01-01", CUTOFF, "'b' is earlier than 'a'"),
        ("a,b ,2024-01-05 2024-01-01,", CUTOFF, "missing: 'a' or 'b' in row 2"),
        ("a,b 2024-01-01,2024-01-03 2024-01-01,unknown", CUTOFF | {"na": "unknown"}, "missing: .* in row 3"),
        ("a,b,e 2024-01-01,,1 2024-01-01,,0", CUTOFF | {"event": "e"}, "missing: 'a' or 'b' in row 2\\."),
        ("a,b,e 2024-01-01,,2 2024-01-01,,0", CUTOFF | {"event": "e", "dropout_value": 2}, "'b' in row 2\\."),
        ("a,b,e 2024-01-01,2024-01-03,1 2024-01-01,,0", DATES | {"event": "e"}, "cutoff='DATE'.*drop_missing"),
        ("a,b,d 2024-01-01,2024-01-03,1", CUTOFF | {"dropout": "d"}, "a drop-out has no date"),
        ("k,a,b 1,2024-01-01,2024-01-31 1,2024-01-01,", CUTOFF | {"id": "k"}, "disagree in 'b'"),
        ("t,d,c 1,-1,0", COUNTS, "whole numbers from 0; got -1 in row 2"),
        ("t,d,c 1,1,0.5", COUNTS, "got 0.5 in row 2"),
        ("t,d,c 1,inf,0", COUNTS, "got inf in row 2"),
        ("t,d,c 1,many,0", COUNTS, "got 'many' in row 2"),
        ("t,d,c 1,9999999,2", COUNTS, "10,000,001 subjects, and the limit"),
        ("t,d,c 1,1e300,0 2,9223372036854775807,1", COUNTS, "the limit is 10,000,000"),
        ("t,d,c 1,0,0", COUNTS, "every count is 0"),
        ("t,d,c 1,2, 2,1,1", COUNTS, "'c' in row 2. If a blank count means none, write 0"),
        ("t,d,c,k 1,1,1,1", COUNTS | {"id": "k"}, "id= does not apply"),
        ("t,d,c,k 1,1,1,1", COUNTS | {"censoring_time": "k"}, "censoring_time= does not apply"),
        ("t,d,c,e 1,1,1,1", COUNTS | {"event": "e"}, "must both name"),
        ("t,d,c 1,1,1", COUNTS | {"event_count": None}, "needs event_count"),
        ("t,d,c 1,1,1", COUNTS | {"censored_count": "d"}, "must say which rows are events"),
        ("t,d,c,lost 1,1,1,0 2,0,0,1", COUNTS | {"dropout": "lost"}, "seems to count drop-outs"),
        ("a,b,e 0,5,1 0,7,0", DATES | {"event": "e"}, "at risk from 0, use time='b'"),
        ("a,b,e 61.5,65,1 70,72,0", DATES | {"event": "e"}, "Late entry"),
        ("k,from,t,e 1,0,5,0 1,6,9,1 2,0,4,1", STATUS | {"id": "k"}, "from 'from' to 't'. Late entry"),
        (
            "k,a,b,e 1,2024-01-01,2024-01-11,0 1,2024-01-11,2024-01-21,0",
            DATES | {"event": "e", "id": "k"},
            "disagree in 'a'",
        ),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, options)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("t,e,d 1,1,Y 2,0,Y 3,0,N", STATUS | {"dropout": "d"}, "1 2d 3+"),
        ("t,e,d 1,1, 2,0,Y 3,0,", STATUS | {"dropout": "d"}, "1 2d 3+"),
        ("t,e 1,1 2,", STATUS, "1 2+"),
    ],
)
def test_the_advice_of_a_refusal_works(text, options, expected):
    with pytest.raises(ValueError) as caught:
        read(text, options)
    assert short(read(text, options, **advised(caught.value))) == expected


def test_dropping_blank_counts_warns():
    with pytest.warns(UserWarning, match="write 0"):
        read("t,d,c 1,2, 2,1,1 3,1,1", COUNTS, drop_missing=True)


def test_a_code_such_as_nine_is_a_label_like_any_other():
    path = Path(__file__).parent / "faults" / "code_nine.csv"
    trial = read_outcome(path, time="years", event="status", event_value=[7, 8, 9], group="arm")
    assert logrank_test(trial.time, trial.event, trial.group).statistic == pytest.approx(5.495439, abs=1e-6)


@pytest.mark.parametrize("cutoff", ["9999-12-31", "31/12/9999", "9999-12-31T23:59:59-05:00", "2999-12-31"])
@pytest.mark.parametrize("dtype", [str, "datetime64[ns]", "datetime64[ns, America/New_York]"])
def test_a_far_cutoff_censors_nobody(cutoff, dtype):
    table = pd.DataFrame({"a": ["2024-01-01"] * 2, "b": ["2024-01-05", "2024-01-31"]}).astype(dtype)
    assert short(read_outcome(table, **DATES, cutoff=cutoff)) == "4 30"


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 3), st.integers(0, 3), st.sampled_from("ab")), min_size=1))
def test_counts_stand_for_subjects(rows):
    rows = [*rows, (1, 1, 0, "a")]
    table = pd.DataFrame(rows, columns=list("tdcg")).assign(s=lambda f: f.t % 2, x=lambda f: f.index * 2)
    got = read_outcome(table, **COUNTS, group="g", strata="s", covariates="x", where={"g": "a"}, distinct_subjects=True)
    expected = [
        (i, t, event, g, f"s={t % 2}", 2 * i)
        for i, (t, d, c, g) in enumerate(rows)
        for event in [True] * d + [False] * c
        if g == "a"
    ]
    assert list(got.itertuples(name=None)) == expected


@given(st.lists(st.tuples(st.integers(0, 20), st.none() | st.integers(0, 40)), min_size=1), st.integers(20, 50))
def test_a_cutoff_censors_like_the_end_of_a_study(rows, cutoff):
    def day(number):
        return datetime.date(2024, 2, 1) + datetime.timedelta(number)

    table = pd.DataFrame([(day(a), None if t is None else day(a + t)) for a, t in rows], columns=["a", "b"])
    got = read_outcome(table, **DATES, cutoff=day(cutoff))
    expected = [(t, True) if t is not None and a + t <= cutoff else (cutoff - a, False) for a, t in rows]
    assert list(got.itertuples(index=False, name=None)) == expected


def test_a_cutoff_is_in_the_columns_time_zone():
    days = pd.to_datetime(["2024-01-01", "2024-01-31", "2024-02-01"]).tz_localize("Asia/Tokyo")
    assert short(read_outcome(pd.DataFrame({"a": days[0], "b": days[1:]}), **CUTOFF)) == "30 30+"


@pytest.mark.parametrize("form", ["long text", "sav"])
def test_what_is_declared_missing_is_no_blank(form, tmp_path):
    table = pd.DataFrame({"t": np.arange(1200) + 100, "e": [2, None, 7, 3] * 300})
    if form == "sav":
        pyreadstat.write_sav(table, tmp_path / "file", variable_value_labels={"e": {2: "a", 3: "b", 7: "refused"}})
    else:
        table.to_csv(tmp_path / "file", index=False)
    na = "refused" if form == "sav" else 7
    got = read_outcome(tmp_path / "file", **STATUS, event_value=[2, 3], blank_censored=True, na=na, drop_missing=True)
    assert got.event.tolist() == [True, False, True] * 300


@pytest.mark.parametrize("name", ["aids", "breast_cancer", "flchain", "gbsg2", "veterans_lung_cancer", "whas500"])
def test_published_data_give_no_warning(name):
    X, y = getattr(datasets, f"load_{name}")()
    text = X.assign(days=y[y.dtype.names[1]], died=y[y.dtype.names[0]]).to_csv(index=False)
    for options in ({}, {"censored_value": False}, {"event_value": True, "blank_censored": True}):
        assert read_outcome(io.StringIO(text), time="days", event="died", **options).event.equals(
            pd.Series(y[y.dtype.names[0]])
        )
    if name == "flchain":  # Its cause of death is blank for the living.
        got = read_outcome(
            io.StringIO(text),
            time="days",
            event="chapter",
            event_value=X.chapter.dropna().unique(),
            blank_censored=True,
        )
        assert got.event.tolist() == y["death"].tolist()


def test_pbc_gives_no_warning():
    options = {"time": "time", "event": "status", "group": "trt", "drop_missing": True}
    assert read_outcome(load_pbc(), **options, censored_value=0, dropout_value=1).event.sum() == 125
