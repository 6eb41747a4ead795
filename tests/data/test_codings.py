"""A group, a stratum and a status are labels, and no label of a status gets a meaning that the user did not give it."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcg import read_outcome

pytestmark = pytest.mark.filterwarnings("error")


def read(columns, **options):
    length = len(next(iter(columns.values())))
    text = pd.DataFrame({"t": np.arange(length) + 1, **columns}).to_csv(index=False)
    return read_outcome(io.StringIO(text), time="t", **options)


@pytest.mark.parametrize(
    "labels",
    [
        "1 2 3B",
        "INF ANT INF",
        "inf 1 2",
        "1E5 1E6 100000",
        "1.1 1.10 2",
        "01 1 2",
        "1,000 2,000 500",
        "<5 5 10",
        "01/02/2024 01/03/2024 other",
        "1-2 3-4 5",
        "true false maybe",
    ],
)
def test_groups_strata_and_statuses_are_labels_whatever_they_look_like(labels):
    labels = labels.split()
    got = read(
        {"g": labels, "s": labels, "e": labels},
        group="g",
        strata="s",
        event="e",
        event_value=labels[1],
        censored_value=labels[::2],
    )
    assert got.group.tolist() == labels
    assert got.strata.tolist() == [f"s={label}" for label in labels]
    assert got.event.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("labels", "groups"),
    [("10 9 9.0", [9, 10]), ("2,5 10", [2.5, 10]), ("2 2.0 3B", ["2", "3B"]), ("TRUE false", [False, True])],
)
def test_the_spellings_of_one_number_are_one_label(labels, groups):
    assert read({"g": labels.split()}, group="g", all_events=True).group.cat.categories.tolist() == groups


def test_what_is_no_label():
    got = read({"g": [1, "--", -99, "NA", 2, 2]}, group="g", all_events=True, na=-99, drop_missing=True)
    assert got.group.tolist() == [1, 2, 2]
    with pytest.raises(ValueError, match="'#REF!' in row 3"):
        read({"g": [1, "#REF!"]}, group="g", all_events=True)


WORDS = [
    "Died",
    "Decesed",
    "Died of disease",
    "Alive",
    "Unknown",
    "Withdrew",
    "Withdrawn",
    "verstorben",
    "死亡",
    "2",
    "9",
]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.dictionaries(st.sampled_from(WORDS), st.sampled_from(["event", "censored", "dropout", None]), min_size=2))
def test_a_label_has_the_meaning_that_it_was_given_or_is_the_only_one_left(meanings):
    named = {kind: [word for word in meanings if meanings[word] == kind] for kind in ("event", "censored", "dropout")}
    left = [word for word in meanings if meanings[word] is None]
    options = {f"{kind}_value": words for kind, words in named.items() if words}
    n_open = (not named["event"]) + (not named["censored"])
    if len(left) > (n_open == 1):
        with pytest.raises(ValueError, match="_value") as caught:
            read({"e": list(meanings)}, event="e", **options)
        assert all(f"{word} (1 row)" in str(caught.value).replace("'", "") for word in left)
        return
    got = read({"e": list(meanings)}, event="e", **options)
    kinds = [kind or ("censored" if named["event"] else "event") for kind in meanings.values()]
    assert got.event.tolist() == [kind == "event" for kind in kinds]
    assert list(got.get("dropout", [False] * len(got))) == [kind == "dropout" for kind in kinds]


@pytest.mark.parametrize(
    ("statuses", "options", "advice"),
    [
        (["Died", "Decesed", ""], {"event_value": "Died"}, "censored_value='Decesed'"),
        (["heart", "Alive", ""], {}, r"event_value=\['Alive', 'heart'\]"),
        (["2024-01-31", "2024-02-01", "unknown", ""], {}, "'unknown' \\(1 row\\)"),
    ],
)
def test_labels_beside_blanks_that_are_censored(statuses, options, advice):
    with pytest.raises(ValueError, match=advice):
        read({"e": statuses}, event="e", blank_censored=True, **options)


@pytest.mark.parametrize("others", ["Completed", ""])
def test_reasons_that_are_left_over_must_be_assigned(others):
    columns = {"e": [1, 0, 0, 0], "why": ["Progression", "Withdrew", "Withdrawn", others]}
    options = {"event": "e", "dropout": "why"}
    with pytest.raises(ValueError, match=r"'Withdrawn' \(1 row\).*administrative_value=") as caught:
        read(columns, **options, dropout_value="Withdrew")
    assert "Progression" not in str(caught.value)
    assert read(columns, **options, dropout_value=["Withdrew", "Withdrawn"]).dropout.tolist() == [0, 1, 1, 0]
    rest = list(filter(None, ["Withdrawn", others]))
    assert read(columns, **options, dropout_value="Withdrew", administrative_value=rest).dropout.tolist() == [
        0,
        1,
        0,
        0,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dropout_value": "withdrew"}, "If nobody dropped out, give no_dropouts=True"),
        ({"no_dropouts": True, "dropout": "why"}, "dropout= does not apply"),
        ({"administrative_value": "a"}, "administrative_value= does not apply"),
        ({"dropout": "why", "dropout_value": "a", "administrative_value": "a"}, "named by both"),
    ],
)
def test_options_on_dropouts_that_do_not_fit(options, message):
    with pytest.raises(ValueError, match=message):
        read({"e": [1, 0], "why": ["", "a"]}, event="e", **options)


def test_nobody_dropped_out():
    assert read({"e": [1, 0]}, event="e", no_dropouts=True).dropout.tolist() == [False, False]


@pytest.mark.parametrize("name", ["censored", "Censor", "CNSR", "os_censored", "isCensored", "alive", "zensiert"])
def test_a_flag_of_censoring_given_as_the_event(name):
    with pytest.raises(ValueError, match=f"censored='{name}'.*event_value='1'"):
        read({name: [1, 0]}, event=name)
    assert read({name: [1, 0]}, censored=name).event.tolist() == [False, True]
    assert read({name: [1, 0]}, event=name, event_value=1).event.tolist() == [True, False]


@pytest.mark.parametrize("name", ["died", "Event", "os_event"])
def test_a_flag_of_events_given_as_the_censoring(name):
    with pytest.raises(ValueError, match=f"event='{name}'.*event_value='0'"):
        read({name: [1, 0]}, censored=name)


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "survival_status", "census", "license_lost"])
def test_names_that_only_resemble_a_flag_of_censoring(name):
    assert read({name: [1, 0]}, event=name).event.tolist() == [True, False]
