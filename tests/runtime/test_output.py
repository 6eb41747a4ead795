import csv
import errno
import io
import json
import os

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from jaxcg.plots.style import plain
from jaxcg.runtime import progress as _progress
from jaxcg.runtime.output import atomic_file, check_writable, csv_text, json_text, save_figure, write_atomic


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    write_atomic(path := tmp_path / "result.csv", "old")
    with pytest.raises(KeyboardInterrupt), atomic_file(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*result\.csv'"):
        write_atomic(path, "new")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_writing_keeps_links_and_permissions(tmp_path):
    (real := tmp_path / "real").touch(mode=0o600)
    (link := tmp_path / "link").symlink_to(real)
    write_atomic(link, "é")
    assert (link.is_symlink(), real.read_bytes(), real.stat().st_mode & 0o777) == (True, b"\xc3\xa9", 0o600)


@pytest.mark.parametrize(
    ("name", "message"),
    [("data.csv", "input"), ("soft", "input"), ("hard", "input"), (".", "folder"), ("no/x.csv", "does not exist")],
)
def test_outputs_that_are_refused(tmp_path, name, message):
    (source := tmp_path / "data.csv").touch()
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    with pytest.raises(ValueError, match=message):
        check_writable(tmp_path / name, [None, source])


def test_csv_holds_no_formula():
    texts = ["=1+1", "+a", "-a", "@a", " =a", "\t=a", "a\r=b", "fine"]
    frame = pd.DataFrame({"=name": texts, "level": pd.Categorical(texts), "number": -1.5})
    header, *rows = csv.reader(io.StringIO(csv_text(frame), newline=""))
    assert header == ["'=name", "level", "number"]
    assert rows == [[text, text, "-1.5"] for text in [*("'" + t for t in texts[:6]), "a\n=b", "fine"]]
    assert frame["=name"].tolist() == texts


def test_json_is_strict():
    obj = {"a": np.array([1, np.nan, np.inf]), 2: np.bool_(True), "rows": pd.DataFrame({"x": [np.float32(0.5), None]})}
    assert json.loads(json_text(obj), parse_constant=pytest.fail) == {
        "a": [1, None, None],
        "2": True,
        "rows": [{"x": 0.5}, {"x": None}],
    }


def test_a_label_with_dollars_is_drawn_as_it_is(tmp_path):
    ax = Figure().subplots()
    ax.plot([0, 1], label=plain(r"_from $5 \to $x^"))
    ax.legend()
    save_figure(ax, tmp_path / "a.SVG")
    assert "_from" in (tmp_path / "a.SVG").read_text()
    with pytest.raises(ValueError, match=r"\.png"):
        save_figure(ax, tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("terminal", "log", "shown"), [(True, False, True), (False, True, True), (False, False, False)]
)
def test_progress_goes_to_a_terminal_or_a_log_that_asks(monkeypatch, terminal, log, shown):
    monkeypatch.setattr("sys.stderr", stderr := io.StringIO())
    monkeypatch.setattr(stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(_progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(_progress, "FIRST_LINE_SECONDS", 0)
    with _progress.progress_bar(4, "[bold]Work", log=log) as advance:
        advance(1)
    assert all(part in stderr.getvalue() for part in ("[bold]Work", "25%", "left")) == shown
    assert bool(stderr.getvalue()) == shown
