"""What a column's cells become: numbers, dates, booleans or labels."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcg import read_table


def column(*cells, delimiter="\t", beside=1, **arguments):
    rows = [f'"{cell}"{delimiter}"{beside}"\n' for cell in cells]
    return read_table(io.StringIO(f"x{delimiter}y\n" + "".join(rows)), **arguments)["x"]


@pytest.mark.parametrize("missing", ["", " ", "NA", "N/A", "n/a", ".", "NaN", "#N/A", "NULL"])
def test_missing_values(missing):
    np.testing.assert_array_equal(column(1, missing, 3), [1, np.nan, 3])
    assert column("a", missing, "None").isna().tolist() == [False, True, False]


def test_declared_missing_values():
    np.testing.assert_array_equal(column(1, "-99.0", "?", 2, na=[-99, "?"]), [1, np.nan, np.nan, 2])


@pytest.mark.parametrize("stray", ["?", "-", "<5", "12 days", "1O", "1_0", "2,5", "1.2.3", "12 34"])
@pytest.mark.parametrize("row", [2, 4])
def test_one_stray_cell_never_makes_categories(stray, row):
    cells = ["1.5", "2.5", "3"]
    cells.insert(row - 2, stray)
    with pytest.raises(ValueError, match=f"'x' holds numbers, except for .* in row {row}.*na=.*text='x'"):
        column(*cells)
    assert column(*cells, text="x").tolist() == cells


@pytest.mark.parametrize("cells", [("<5", "<5", "<5", 7), ("not done",) * 5 + (1.5, 2.5)])
def test_nor_do_many(cells):
    with pytest.raises(ValueError, match="holds numbers"):
        column(*cells)


def test_a_number_among_labels_is_a_label():
    assert column("INF", "ANT", "INF").tolist() == ["INF", "ANT", "INF"]
    assert column("low", "high", "low", 0).tolist() == ["low", "high", "low", "0"]


def test_a_stray_cell_in_an_unused_column_blocks_nothing():
    assert read_table(io.StringIO("T,b\n1,2\n2,?\n3,4\n"), columns=["t"]).to_dict("list") == {"t": [1, 2, 3]}


@pytest.mark.parametrize(
    ("cells", "delimiter", "with_point", "with_comma"),
    [
        (("1,234", "950"), ",", [1234, 950], [1.234, 950]),
        (("1,234", "2,500"), ";", [1234, 2500], [1.234, 2.5]),
        (("1.234", "2.500"), ";", [1.234, 2.5], [1234, 2500]),
        (("1.234", "950"), "\t", [1.234, 950], [1234, 950]),
        (("1.200", "950"), ",", [1.2, 950], [1200, 950]),
    ],
)
def test_a_mark_with_two_meanings_is_refused(cells, delimiter, with_point, with_comma):
    with pytest.raises(ValueError, match=r"ambiguous: '1.2\d\d' in row 2.*decimal="):
        column(*cells, delimiter=delimiter)
    assert column(*cells, delimiter=delimiter, decimal=".").tolist() == with_point
    assert column(*cells, delimiter=delimiter, decimal=",").tolist() == with_comma


@pytest.mark.parametrize(
    ("cells", "context", "expected"),
    [
        (("1,234", "0,567"), {}, [1.234, 0.567]),
        (("1,234", "1,234,567"), {}, [1234, 1234567]),
        (("1.234", "1.234,5"), {}, [1234, 1234.5]),
        (("1.234", "2.500"), {}, [1.234, 2.5]),
        (("1.125", "2"), {"delimiter": ","}, [1.125, 2]),
        (("1.125", "2.375"), {"delimiter": ",", "beside": "1,2"}, [1.125, 2.375]),
        (("1,234", "950"), {"delimiter": ";", "beside": "2,5"}, [1.234, 950]),
        (("\u22121", "\uff11\uff12"), {}, [-1, 12]),
        (("9007199254740993", "1"), {}, [9007199254740993, 1]),
    ],
)
def test_a_mark_that_the_file_explains(cells, context, expected):
    assert column(*cells, **context).tolist() == expected


@pytest.mark.parametrize(("cells", "beside"), [(("1,234", "2.5"), 1), (("1,234", "950"), 2.5)])
def test_inferred_thousands_are_announced(cells, beside):
    with pytest.warns(UserWarning, match="grouping thousands.*decimal='.'"):
        assert column(*cells, beside=beside)[0] == 1234


def test_a_wrong_decimal_mark_does_not_make_categories():
    with pytest.raises(ValueError, match="decimal comma"):
        column("1.5", "2.25", decimal=",")


def test_booleans():
    assert column("TRUE", "false").tolist() == [True, False]
    assert column("True", "NA").dtype == "boolean"


@pytest.mark.parametrize(
    ("cells", "delimiter", "beside"),
    [(("950", "1.200"), ",", 2.5), (("950", "1,200"), ";", "2,5"), (("1,234",), ",", "1,2")],
)
def test_weak_evidence_from_other_columns_settles_nothing(cells, delimiter, beside):
    with pytest.raises(ValueError, match="ambiguous"):
        column(*cells, delimiter=delimiter, beside=beside)


@pytest.mark.parametrize("twin", ["Drug.", "\uff24rug"])
def test_labels_that_hardly_differ(twin):
    with pytest.raises(ValueError, match="case='merge'"):
        column("Drug", twin, "Drug")
    assert column("Drug", twin, "Drug", case="merge").tolist() == ["Drug"] * 3


def test_labels_that_differ_in_case():
    cells = "placebo", "Placebo", "Drug  A", "Placebo", "Drug A"
    with pytest.raises(ValueError, match=r"'placebo' in row 2, 'Placebo' in row 3.*case='merge'.*case='keep'"):
        column(*cells)
    assert column(*cells, case="merge").tolist() == ["Placebo", "Placebo", "Drug A", "Placebo", "Drug A"]
    assert column(*cells, case="keep").nunique() == 3


FORMATS = "%Y-%m-%d %Y/%m/%d %d/%m/%Y %m/%d/%Y %d.%m.%Y %d-%b-%y %d%b%Y %d_%B_%Y %b_%d,_%Y %Y-%m-%dT00:00:00Z"


@settings(max_examples=100, deadline=None)
@given(st.lists(st.dates(date(1970, 1, 1), date(2060, 1, 1)), min_size=1, max_size=4), st.sampled_from(FORMATS.split()))
def test_dates_are_right_or_refused(days, form):
    cells = [day.strftime(form.replace("_", " ")) for day in days]
    order = {"%d/%m/%Y": "dmy", "%d.%m.%Y": "dmy", "%m/%d/%Y": "mdy"}.get(form)
    if order and all(day.day <= 12 for day in days) and any(day.day != day.month for day in days):
        with pytest.raises(ValueError, match="date_order='dmy' or date_order='mdy'"):
            column(*cells)
    else:
        order = None
    assert column(*cells, date_order=order).dt.date.tolist() == days


def test_times_of_day():
    got = column("1/31/2024 1:30 PM", "1/31/2024 12:00 AM", "1/31/2024 23:59:58")
    assert got.dt.strftime("%d %H:%M:%S").tolist() == ["31 13:30:00", "31 00:00:00", "31 23:59:58"]
    assert column("2024-01-31T01:00+02:00")[0] == pd.Timestamp("2024-01-30 23:00")


def test_two_digit_years_can_stand_first():
    with pytest.raises(ValueError, match="date_order='dmy' or date_order='ymd'"):
        column("24/01/31")
    assert column("24/01/31", date_order="ymd")[0] == pd.Timestamp("2024-01-31")


@pytest.mark.parametrize(
    ("cells", "arguments", "message"),
    [
        (("2024-01-31", "2024-02-30", "2024-03-01"), {}, "dates, except for '2024-02-30' in row 3"),
        (("13/01/2024", "14/01/2024", "01/15/2024"), {}, "'01/15/2024' in row 4"),
        (("13/01/2024", "01/02/2024"), {"date_order": "mdy"}, "order mdy, except for '13/01/2024'"),
        (("2024-01-02", "13/02/2024"), {}, "mixes two kinds"),
    ],
)
def test_bad_dates(cells, arguments, message):
    with pytest.raises(ValueError, match=message):
        column(*cells, **arguments)


@pytest.mark.parametrize("blank", ["--", "'--", "[Not Available]", "[Discrepancy]"])
def test_a_registrys_placeholders_are_missing_except_among_labels(blank):
    np.testing.assert_array_equal(column(blank, blank, blank, 2.5), [np.nan, np.nan, np.nan, 2.5])
    assert column(blank, "2024-01-31").isna().tolist() == [True, False]
    assert column(blank, "Dead").tolist() == [blank, "Dead"]


def test_declared_text_keeps_na_among_words_but_not_among_codes():
    with pytest.warns(UserWarning, match="'NA' is a label.*na='NA'"):
        assert column("NA", "EU", "", text="x").isna().tolist() == [False, False, True]
    assert column("NA", "EU", text="x", na="NA").isna().tolist() == [True, False]
    assert column("NA", "007", text="x").isna().tolist() == [True, False]
