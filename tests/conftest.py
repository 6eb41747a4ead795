import os
import sys

import jax
import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
os.environ["JAXCG_CACHE"] = "off"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
