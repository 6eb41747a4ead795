"""Sparing the garbage collector at the exit loses nothing that a script has written."""

import subprocess
import sys

SCRIPT = """
import atexit, gc, sys
atexit.register(lambda: print(gc.isenabled(), gc.get_freeze_count() > 10_000))
import jaxcg
jaxcg.__version__
files = [open(path, "w") for path in sys.argv[1:]]
"""


def output_of(*paths):
    return subprocess.run([sys.executable, "-c", SCRIPT, *paths], capture_output=True, text=True, check=True).stdout


def test_the_last_collections_are_skipped_unless_a_file_is_open(tmp_path):
    assert output_of() == "True True\n"
    assert output_of(tmp_path / "log") == "True False\n"
