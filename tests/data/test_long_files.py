"""A long text file is read by pandas, with the result that a look at each row gives."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from jaxcg.data import read
from jaxcg.data.formats import delimited, limits, regular
from jaxcg.data.options import ReadOptions

N = 1200
RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "name": [f"P{i}" for i in range(N)],
        "time": RANDOM.exponential(500, N),
        "days": RANDOM.integers(1, 5000, N),
        "event": RANDOM.integers(0, 2, N),
        "site": RANDOM.choice([1.1, 2.5], N),
        "arm": RANDOM.choice(["Drug", "Placebo"], N),
    }
)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")


def with_cell(name, cell):
    """The file with one cell changed, in a row that neither of its ends shows."""
    frame = FRAME.astype(object)
    frame.loc[1100, name] = "@"
    return frame.to_csv(index=False, lineterminator="\n").replace("@", cell)


def with_line(line, at=1100):
    lines = CLEAN.splitlines()
    return "\n".join([*lines[:at], line, *lines[at:]])


def outcome(text, **options):
    """Everything that a user could see of the file."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = read.open_table(io.StringIO(text), ReadOptions(**options))
            levels = [table.column(name, "levels").astype(object).fillna("").tolist() for name in ("event", "site")]
            seen = table.frame().set_axis(table.rows), [*levels, table.column("days", "text").fillna("").tolist()]
        except ValueError as error:
            seen = pd.DataFrame(), str(error)
    return *seen, {str(warning.message) for warning in caught}


REGULAR = {
    "clean": CLEAN,
    "title": "# Trial, 7\n\n" + CLEAN.replace("\n", "\r\n") + "\n\n",
    "continental": FRAME.to_csv(sep=";", decimal=","),
    "quoted": FRAME.replace("Drug", "Drug, high").to_csv(index=False, quoting=2),
    "spaces": CLEAN.replace(",", " , "),
    "gaps": FRAME.mask(RANDOM.random(FRAME.shape) < 0.1).to_csv(index=False, na_rep="NA"),
    **{
        f"{name} {cell}": with_cell(name, cell)
        for name, cells in {
            "time": ["", "'--", "?", "Nan", "inf", "1e3", "1_0", "0x1", '"1,5"', "True", "-99"],
            "days": ["1.000", "1.200", "2.5", "NA", "007", "99999999999999999999"],
            "event": ["1.0", "01", "yes"],
            "site": ["1.10"],
            "arm": ["drug", "NA", '"a ""b"""'],
            "name": ["NA", "a  b", "5"],
        }.items()
        for cell in cells
    },
}
IRREGULAR = {
    **{line: with_line(line) for line in ["", ",,,,,", "P,1,1,1,1.1", "P,1,1,1,1.1,Drug,x", '"P,Q",1,1,1,1.1']},
    "a short row beside a quoted comma": with_line("P,1,1,1,1.1").replace("P1099", '"P,1099"'),
    "two lines in a cell": with_cell("arm", '"a\nb"'),
    "open quote": with_cell("arm", '"a'),
    "total": with_line("Total,1,1,1,1.1,", N + 1),
}


@pytest.mark.parametrize("threads", [1, 12])
@pytest.mark.parametrize("name", REGULAR | IRREGULAR)
def test_both_ways_agree(name, threads, monkeypatch):
    monkeypatch.setattr(regular, "_PART_BYTES", 100)
    monkeypatch.setattr(regular, "core_count", lambda: threads)
    text, options = (REGULAR | IRREGULAR)[name], {"na": ["-99"]} if "-99" in name else {}
    with monkeypatch.context() as patch:
        if name in REGULAR:
            patch.delattr(read, "split_text")
        quick = outcome(text, **options)
    monkeypatch.setattr(read, "read_regular", lambda *_: None)
    slow = outcome(text, **options)
    assert_frame_equal(quick[0], slow[0], check_exact=True)
    assert quick[1:] == slow[1:]


def test_a_part_never_begins_at_a_row_of_another_width(monkeypatch):
    monkeypatch.setattr(regular, "_PART_BYTES", 1)
    monkeypatch.setattr(regular, "core_count", lambda: 100)
    assert regular._cuts(b"1,2\n3,4,5\n6\n7,8\n", 0, ",", 2) == [0, 12, 16]
    assert regular._cuts(b'1,"2\n3,4"\n7,8\n', 0, ",", 2) == [0, 14]


def test_numbers_are_read_to_the_last_bit():
    assert_frame_equal(read.read_table(io.StringIO(CLEAN)), FRAME, check_exact=True)


def test_too_many_cells_are_refused_before_any_is_stored(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 6 * N - 1)
    monkeypatch.delattr(delimited, "pack")
    with pytest.raises(ValueError, match="7,200 cells"):
        read.read_table(io.StringIO(CLEAN))
