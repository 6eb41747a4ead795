"""`core.hazard_ratio` compiles for a GPU with no loop over the subjects. Its one loop is the search for the root."""

import re

import jax
import numpy as np
import pytest

from jaxcg import core
from tests import oracle
from tests.gpu.cost import compile_for_gpu, cost, memory

pytestmark = pytest.mark.usefixtures("x64")
NEWTON_STEPS = 3
COPULA = core.Clayton(tau=0.5)


def arguments(n):
    time, event, group, dropout = oracle.three_way(0, n)
    return time, event, group, COPULA, dropout, np.arange(n) % 4


def test_the_launches_grow_with_the_logarithm_of_the_subjects(report):
    programs = [compile_for_gpu(core.hazard_ratio, *arguments(n)) for n in (300, 30_000)]
    few, many = (cost(program, [NEWTON_STEPS]).launches for program in programs)
    report(launches=few, at_30_000=many, mb_at_30_000=memory(programs[1]) / 1e6)
    assert [len(re.findall(r" while\(", program.as_text())) for program in programs] == [1, 1]
    assert few < 400
    assert many < 2 * few
    assert memory(programs[1]) < 1000 * 30_000


def test_a_batch_of_trials_takes_the_launches_of_one(report):
    time, *rest = arguments(300)
    batch = compile_for_gpu(
        lambda times: jax.vmap(lambda one: core.hazard_ratio(one, *rest))(times), np.tile(time, (4096, 1))
    )
    launches = cost(batch, [NEWTON_STEPS]).launches
    report(launches=launches, mb=memory(batch) / 1e6)
    assert launches < 400
