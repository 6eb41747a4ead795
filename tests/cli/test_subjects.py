"""From columns to times, events and groups."""

import io

import pytest

from jaxcg.cli.flags.files import OutcomeFlags, ReadingFlags
from jaxcg.data.outcome.subjects import select_subjects
from jaxcg.data.read import open_table


def subjects(text, times=("t",), event="e", date_order=None, group=None, groups=(), strata=(), **options):
    table = open_table(io.StringIO(text.replace(" ", "\n")), ReadingFlags(date_order=date_order))
    options |= dict(zip(["time"] if len(times) == 1 else ["start", "end"], times, strict=True))
    options["censored" if options.pop("is_censoring", False) else "event"] = event
    return select_subjects(table, OutcomeFlags(**options), group, groups, strata)


def events(*cells, **arguments):
    return subjects("t,e " + " ".join(f"1,{cell}" for cell in cells), **arguments).event.tolist()


@pytest.mark.parametrize("cells", ["1 0 1", "1.0 0.0 1", "TRUE FALSE true", "Yes no YES", "Y N y", "T F T"])
def test_codings_that_need_no_flag(cells):
    assert events(*cells.split()) == [True, False, True]
    assert events(*cells.split(), is_censoring=True) == [False, True, False]


@pytest.mark.parametrize(
    ("cells", "listed", "values", "expected"),
    [
        ("2 1 2", r"1 \(1 row\), 2 \(2 rows\)", ["2"], [True, False, True]),
        ("0 1 2", "0 .*, 1 .*, 2 ", ["1", "2.0"], [False, True, True]),
        ("Dead Alive dead", "'Alive' .*, 'Dead' ", ["DEAD"], [True, False, True]),
        ("Dead Alive Relapse", "'Relapse'", ["Dead,Relapse"], [True, False, True]),
        ('"Relapse,local" Relapse Relapse', "'Relapse,local'", ["Relapse,local"], [True, False, False]),
    ],
)
def test_other_codings_are_never_guessed(cells, listed, values, expected):
    with pytest.raises(ValueError, match=f"{listed}.*--event-value"):
        events(*cells.split())
    assert events(*cells.split(), event_value=values) == expected


def test_an_event_value_must_occur():
    with pytest.raises(ValueError, match=r"holds 'Daed'\..* Did you mean 'Dead'"):
        events("Dead", "Alive", event_value=["Alive", "Daed"])
    assert events("true", "false", event_value=["0"]) == [False, True]


def test_a_typo_among_numeric_codes_is_not_counted_as_censored():
    with pytest.raises(ValueError, match=r"'0' \(1 row\), '2\?' \(1 row\)"):
        events(2, 0, "2?", event_value=["2"])


def test_cdisc():
    text = "AVAL,CNSR,PARAMCD 1,0,OS 2,1,OS 3,2,OS 4,0,PFS"
    for is_censoring in (False, True):
        with pytest.raises(ValueError, match="--event-value 0 --censored-value 1 2"):
            subjects(text, ["aval"], "cnsr", is_censoring=is_censoring)
    coding = {"is_censoring": True, "event_value": ["0"], "censored_value": ["1", "2"]}
    with pytest.raises(ValueError, match="--where PARAMCD=OS"):
        subjects(text, ["aval"], "cnsr", **coding)
    chosen = subjects(text, ["aval"], "cnsr", **coding, where=["paramcd=OS"])
    assert (chosen.time.tolist(), chosen.event.tolist()) == ([1, 2, 3], [True, False, False])


@pytest.mark.parametrize("no", ["0", "false", "no"])
@pytest.mark.parametrize("arguments", [{}, {"is_censoring": True}, {"event_value": ["NO"]}])
@pytest.mark.filterwarnings("ignore:.*blanks may have a meaning")
def test_missing_values_are_named_or_counted(no, arguments):
    text = f"t,e,g 1,{no},a NA,{no},a 3,,b 4,{no},. 5,{no},b"
    arguments = {"event_value": [no]} if "event_value" in arguments else arguments
    with pytest.raises(ValueError, match=r"'t' in row 3; 'e' in row 4; 'g' in row 5.*--drop-missing"):
        subjects(text, group="g", **arguments)
    kept = subjects(text, group="g", drop_missing=True, **arguments)
    assert (kept.time.tolist(), kept.n_dropped, kept.table.rows.tolist()) == ([1, 5], 3, [2, 6])
    assert kept.table.frame(["g"]).g.tolist() == ["a", "b"]


def test_picking_groups_sets_their_order_and_ignores_gaps_elsewhere():
    picked = subjects("t,e,g 1,1,a NA,0,b 3,1,c 4,0,a", group="g", groups=["C", "a"])
    assert (list(picked.group.categories), list(picked.group)) == (["c", "a"], ["a", "c", "a"])
    assert picked.n_dropped == 0


def test_numeric_groups_sort_as_numbers():
    assert list(subjects("t,e,g 1,1,10 2,0,9 3,1,", group="g", drop_missing=True).group.categories) == [9, 10]
    assert list(subjects("t,e,g 1,1,10 2,0,9.5", group="g").group.categories) == [9.5, 10]


@pytest.mark.parametrize(
    ("rows", "order", "days"),
    [
        ("2024-02-28,2024-03-01,1", None, 2),
        ("20240228,20240301,1", None, 2),
        ("01/02/2024,13/02/2024,1", None, 12),
        ("01/02/2024,01/03/2024,1", "dmy", 29),
        ("01/02/2024,01/03/2024,1", "mdy", 1),
        ("2024-01-01T06:00,02JAN2024,1", None, 0.75),
    ],
)
def test_follow_up_from_dates(rows, order, days):
    assert subjects(f"a,b,e {rows}", ["a", "b"], date_order=order).time.tolist() == [days]


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("a,b,e 01/02/2024,01/03/2024,1", {"times": "ab"}, "--date-order dmy or --date-order mdy"),
        ("a,b,e 2024-02-02,2024-02-01,1", {"times": "ab"}, "'b' is earlier than 'a' in row 2"),
        ("a,b,e 2024-02-02,,1 2024-02-02,2024-02-03,1", {"times": "ab"}, "'a' or 'b' in row 2"),
        ("a,b,e 45000,45010,1", {"times": "ab"}, "serial numbers"),
        ("t,e 2024-02-02,1", {}, "--start and --end"),
        ("t,e 1,1 -2,0 inf,1", {}, "-2 in row 3, inf in row 4"),
        ("t,e 1d,1 2d,0", {}, "plain numbers; got '1d' in row 2"),
        ("t,e ,1", {"drop_missing": True}, "no row is left"),
        ("t,e 1,1", {"group": "E"}, "a column of their own"),
        ("t,e,g 1,1,a", {"group": "g", "groups": ["a", "A"]}, "twice"),
        ("t,e,g 1,1,a", {"where": ["g"]}, "COL=VALUE"),
        ("t,Ev,EV 1,1,0", {"event": "ev"}, "'Ev', 'EV'"),
    ],
)
def test_mistakes(text, arguments, message):
    with pytest.raises(ValueError, match=message):
        subjects(text, **arguments)


def test_each_time_column_is_checked_only_where_it_is_used():
    text = "t,c,e 5,-1,1 alive,7,0 alive,9,2 6,?,1"
    got = subjects(text, censoring_time="c", dropout_value=["2"])
    assert (got.time.tolist(), got.dropout.tolist()) == ([5, 7, 9, 6], [False, False, True, False])
    with pytest.raises(ValueError, match="'t' in row 2; 'c' in row 3"):
        subjects("t,c,e ,1,1 2,,0", censoring_time="c")
    with pytest.warns(UserWarning, match="'t' is later than 'c' in row 3"):
        assert subjects("t,c,e 5,,1 9,7,0", censoring_time="c").time.tolist() == [5, 7]


@pytest.mark.parametrize(
    ("time", "advice"), [("a", "use --censoring-time b"), ("b", "use --time a --censoring-time b")]
)
def test_the_second_time_column_is_found_by_its_gaps(time, advice):
    with pytest.raises(ValueError, match=advice):
        subjects("age,a,b,e 50,5,'--,1 60,'--,7,0 70,'--,9,0", [time])


def test_dropping_most_of_an_outcome_for_any_cause_warns():
    with pytest.warns(UserWarning, match="2 of the 3 rows with the event"):
        subjects("t,e,g 1,1, 2,1, 3,1,a 4,0,a", group="g", drop_missing=True)


@pytest.mark.parametrize("choice", [{"where": ["p=OS"]}, {"group": "p", "groups": ["OS"]}])
def test_rows_that_are_not_used_refuse_nothing(choice):
    assert subjects("p,t,e OS,1,1 OS,2,0 pfs,?,2 PFS,-3,x PFS,4,1", **choice).time.tolist() == [1, 2]
    assert subjects("p,t,e OS,1,1 OS,2,0 X,3,2", event_value=["1", "2"], **choice).event.tolist() == [True, False]
    dates = "p,a,b,e OS,01/02/2024,01/03/2024,1 X,13/02/2024,14/02/2024,1"
    assert subjects(dates, "ab", **choice).time.tolist() == [29]
    with pytest.raises(ValueError, match="letter case"):
        subjects("p,t,e OS,1,1 os,2,0", **choice)


@pytest.mark.parametrize("unknown", ["Unknown", "UNK", "?", "'--", "not_reported", "N/K", "9", "-99"])
def test_statuses_that_mean_unknown(unknown):
    yes, no = ("1", "0") if unknown[-1] == "9" else ("Dead", "Alive")
    with pytest.raises(ValueError, match=r"must each be given a meaning.*not known"):
        events(yes, no, unknown, event_value=[yes])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "cells", ["1 -1", "+ -", "Dead Lost", "Transplant Dead", "Uncensored No", "Withdrew Completed"]
)
def test_sound_codings_pass_in_silence(cells):
    assert events(*cells.split(), event_value=cells.split()[:1])[:2] == [True, False]


@pytest.mark.parametrize("ids", ["ann bo cy", "7 3 5"])
def test_repeats_are_found_under_any_name(ids):
    a, b, c = ids.split()
    text = f"k,t,e {a},1,1 {b},2,0 {a},1,1 {c},3,1 {b},2,0"
    with pytest.raises(ValueError, match=r"5 rows have only 3 values.*--id k"):
        subjects(text)
    assert subjects(text, id="k").table.rows.tolist() == [2, 3, 5]


@pytest.mark.filterwarnings("error")
def test_ties_and_clusters_are_no_repeats():
    assert len(subjects("id,site_id,days,t,e 1,1,7,1,1 2,2,7,1,1 3,1,14,2,0 4,2,14,2,0 5,1,21,3,1").time) == 5


@pytest.mark.parametrize(
    ("row", "name"), [("1,6,0,0,a", "t"), ("1,5,1,0,a", "e"), ("1,5,0,1,a", "d"), ("1,5,0,0,b", "s")]
)
def test_the_rows_of_a_subject_must_agree(row, name):
    text = f"id,t,e,d,s 1,5,0,0,a 2,7,1,0,a {row}"
    with pytest.raises(ValueError, match=f"id '1' disagree in '{name}'.* in row 2, but .* in row 4"):
        subjects(text, id="id", dropout="d", strata=["s"])


def test_ids_are_text_and_may_be_missing():
    text = "id,t,e 7,1,1 007,2,1 ,3,1 7,1,1"
    with pytest.raises(ValueError, match="'id' in row 4"):
        subjects(text, id="id")
    assert subjects(text, id="id", drop_missing=True).time.tolist() == [1, 2]


def test_strata():
    text = "t,e,sex,stage 1,1,m,10 2,0,f,2 3,1,m,2 4,1,f, 5,0,f,2"
    with pytest.raises(ValueError, match="'stage' in row 5"):
        subjects(text, strata=["sex", "stage"])
    got = subjects(text, strata=["Sex,stage"], drop_missing=True)
    assert list(got.strata.categories) == ["sex=f, stage=2", "sex=m, stage=2", "sex=m, stage=10"]
    assert (got.strata.codes.tolist(), got.used[-2:], subjects(text).strata) == ([2, 0, 1, 0], ["sex", "stage"], None)
