"""The library leaves Python's garbage collector alone, so a script loses nothing that it saves as it ends."""

import shelve
import subprocess
import sys

SCRIPT = """
import atexit, gc, pathlib, shelve, sys
before = gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()
atexit.register(lambda: print(before == (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count())))
import jaxcg
jaxcg.load_pbc

class Notes:
    def __init__(self, path):
        self.me, self.file = self, open(path, "w")
    def __del__(self):
        self.file.write("kept")
        self.file.close()

notes = Notes(sys.argv[1] + "/notes")
shelf = shelve.open(sys.argv[1] + "/shelf", writeback=True)
shelf["results"] = []
shelf["results"].append(1)
"""


def test_what_a_script_saves_as_it_ends_is_written(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT, tmp_path], capture_output=True, text=True, check=True)
    assert done.stdout == "True\n"
    assert (tmp_path / "notes").read_text() == "kept"
    with shelve.open(str(tmp_path / "shelf")) as shelf:
        assert shelf["results"] == [1]
