import os
import re
import sys
from pathlib import Path

import jax
import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
os.environ["JAXCG_CACHE"] = "off"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out tests/thorough.txt, and compile with less effort")


def pytest_configure(config):
    if config.getoption("--quick"):
        jax.config.update("jax_disable_most_optimizations", True)  # subprocesses still compile as users do


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        lines = Path(__file__).with_name("thorough.txt").read_text().splitlines()
        thorough = re.compile("|".join(line for line in lines if line and not line.startswith("#")))
        config.hook.pytest_deselected(items=[item for item in items if thorough.search(item.nodeid)])
        items[:] = [item for item in items if not thorough.search(item.nodeid)]


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
