"""The header is the row that holds the columns which were asked for, and other tables are no part of its table."""

import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcg import read_outcome, read_table

DATA = [["days", "dead", "diet"], *([10 + 3 * i, int(i % 3 > 0), "ab"[i % 2]] for i in range(8))]
TIMES = [row[0] for row in DATA[1:]]


def working_table(names, length):
    return [names, *([i + j + 0.5 for j in range(len(names))] for i in range(length))]


def sheet(*tables, form="csv"):
    """A file with these tables in it, each given as its top row, its left column and its rows."""
    cells = {
        (top + i, left + j): cell
        for top, left, rows in tables
        for i, row in enumerate(rows)
        for j, cell in enumerate(row)
    }
    height, width = (max(index) + 1 for index in zip(*cells, strict=True))
    grid = pd.DataFrame([[cells.get((i, j)) for j in range(width)] for i in range(height)], dtype=object)
    getattr(grid, "to_csv" if form == "csv" else "to_excel")(file := io.BytesIO(), header=False, index=False)
    return io.BytesIO(file.getvalue())


def times(file, **options):
    return read_outcome(file, time="days", event="dead", **options).time.tolist()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    top=st.integers(0, 3),
    offset=st.integers(1, 6),
    length=st.integers(1, 14),
    width=st.integers(2, 6),
    left=st.booleans(),
)
def test_a_table_beside_the_data_changes_nothing(top, offset, length, width, left):
    other = working_table([f"sum {j}" for j in range(width)], length)
    tables = (top, width + 1 if left else 0, DATA), (top + offset, 0 if left else 4, other)
    assert times(sheet(*tables)) == TIMES
    assert read_table(sheet(*tables), columns=["diet", "days"]).days.tolist() == TIMES


@pytest.mark.parametrize("form", ["csv", "xlsx"])
@pytest.mark.parametrize(("top", "left"), [(0, 4), (3, 4), (5, 4)])
@pytest.mark.parametrize("length", [3, 8, 12])
def test_a_life_table_beside_the_data(top, left, length, form):
    tables = (2, 0, DATA), (top, left, working_table(["Days", "at risk", "Dead"], length))
    first, second = sorted([3, top + 1])
    with pytest.raises(ValueError, match=f"header_row={first} or header_row={second}"):
        times(sheet(*tables, form=form))
    assert times(sheet(*tables, form=form), header_row=3) == TIMES
    assert times(sheet(*tables, form=form), group="diet") == TIMES  # Only one row holds all three names.


def test_a_longer_table_that_shares_the_headers_row_and_a_name():
    assert times(sheet((0, 0, DATA), (0, 4, working_table(["days", "survival"], 12)))) == TIMES


@pytest.mark.parametrize(("top", "left"), [(0, 3), (1, 3), (1, 2)])
def test_a_summary_beside_the_data_is_no_row_of_totals(top, left):
    summary = [["what", "value"], ["Mean", 20.5], ["SD", 7.3], ["Total", 164]]
    assert times(sheet((0, 0, [row[:2] for row in DATA[:5]]), (top, left, summary))) == TIMES[:4]


def test_only_the_rows_of_a_side_table_need_its_fields():
    assert times(io.StringIO("days,dead\n5,1\n7,0,,risk,share\n9,1,,3,0.5\n")) == [5, 7, 9]


def test_an_empty_column_within_the_table_parts_nothing():
    assert read_table(io.StringIO("id,,days,,age\n1,,5,,60\n2,,7,,70\n")).shape == (2, 3)
    assert times(io.StringIO("id,,days,,dead\n1,,5,,1\n2,,7,,0\n")) == [5, 7]


@pytest.mark.parametrize("n_rows", [3, 300])
def test_a_header_that_is_repeated(n_rows):
    text = "days,dead\n" + "5,1\n" * n_rows + "days,dead\n7,0\n"
    with pytest.raises(ValueError, match=f"rows 1 and {n_rows + 2} both.*ignore_rows={n_rows + 2}"):
        times(io.StringIO(text))
    assert times(io.StringIO(text), ignore_rows=n_rows + 2) == [5] * n_rows + [7]


def test_a_subject_whose_labels_are_the_names_is_no_header():
    assert times(io.StringIO("days,unit,dead\n5,days,dead\n7,days,alive\n"), event_value="dead") == [5, 7]


def test_a_title_or_a_table_above_needs_no_setting():
    assert times(sheet((0, 0, [["When", "What", "Who"]]), (1, 0, DATA))) == TIMES
    assert times(sheet((0, 0, working_table(["a", "b", "c"], 250)), (253, 0, DATA))) == TIMES


def test_a_misspelled_name_is_sought_in_the_right_row():
    with pytest.raises(ValueError, match=r"no column 'daed'\. Did you mean 'dead'"):
        read_outcome(sheet((0, 0, DATA), (2, 4, working_table(list("uvwxyz"), 8))), time="days", event="daed")


def test_without_names_to_go_by_a_side_table_is_not_taken_for_the_data():
    tables = (0, 0, DATA), (2, 4, working_table(list("uvwxyz"), 8))
    with pytest.raises(ValueError, match=r"side by side.*header_row="):
        read_table(sheet(*tables))
    assert list(read_table(sheet(*tables), header_row=1)) == DATA[0]
    assert list(read_table(sheet(*tables), header_row=3)) == list("uvwxyz")


def test_a_row_of_units():
    text = "days,kg,diet\nd,kilos,name\n5,60,a\n7,70,b\n"
    with pytest.raises(ValueError, match="ignore_rows=2"):
        read_table(io.StringIO(text), columns="diet")


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_no_header(form):
    with pytest.raises(ValueError, match="header_row=0"):
        read_outcome(sheet((0, 0, DATA[1:]), form=form), time=1, event=2)
    assert read_outcome(sheet((0, 0, DATA[1:]), form=form), time=1, event=2, header_row=0).time.tolist() == TIMES
