import subprocess
import sys
from pathlib import Path

import pytest

import jaxcg
from jaxcg.cli.flags.parsing import repeat_flags

ROOT = Path(jaxcg.__file__).parents[1]


def imported_by(*arguments, text=None):
    """What a fresh `python -m jaxcg` prints, and the packages that it imports."""
    command = [sys.executable, "-X", "importtime", "-m", "jaxcg", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, input=text, check=True)
    return done.stdout, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize(
    ("arguments", "shown"), [("--help", "sample-size"), ("--version", jaxcg.__version__), ("test -h", "--event-value")]
)
def test_help_imports_nothing_heavy(arguments, shown):
    output, packages = imported_by(*arguments.split())
    assert shown in output
    assert "typer" in packages
    assert not packages & {"jax", "numpy", "pandas", "matplotlib"}


def test_a_piped_test_imports_only_what_it_needs():
    line = "test - --time t --event e --group g --method logrank"
    output, packages = imported_by(*line.split(), text="t,e,g\n1,1,a\n2,1,b\n")
    assert "1 on 1 degree of freedom" in output
    assert "jax" in packages
    assert not packages & {"matplotlib", "sklearn", "scipy.stats", "openpyxl", "distributed"}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("--x 1 -2 -1e-3 --y 3", "--x 1 --x -2 --x -1e-3 --y 3"),
        ("--x=1,2.5 3", "--x 1 --x 2.5 --x 3"),
        ("--x a,b c", "--x a,b --x c"),
        ("--x a b trial.csv", "--x a --x b trial.csv"),
        ("--x a -", "--x a -"),
        ("trial.csv --x + - -ve -- --y", "trial.csv --x + --x - --x -ve --x -- --y"),
        ("--x + - trial.csv -h", "--x + --x - trial.csv -h"),
        ("--x - ?", "--x - --x ?"),
        ("--x 1 -- --x 2 3", "--x 1 -- --x 2 3"),
        ("--y 1,2 --x", "--y 1,2 --x"),
    ],
)
def test_flags_with_several_values(tmp_path, monkeypatch, given, expected):
    monkeypatch.chdir(tmp_path)
    Path("trial.csv").touch()
    assert repeat_flags(given.split(), {"--x"}) == expected.split()


@pytest.mark.parametrize("value", ["12,5", "-99,0", "1,000", "1,000,000", "1,234.5", "1.234,5"])
def test_commas_that_could_belong_to_one_number_are_not_split(value):
    with pytest.raises(ValueError, match="one number or several"):
        repeat_flags(["--x", value], {"--x"})


def test_values_that_the_file_must_hold_are_left_for_it_to_split():
    assert repeat_flags(["--groups", "1,2"], {"--groups"}) == ["--groups", "1,2"]
