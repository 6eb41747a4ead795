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


@pytest.mark.parametrize(("n", "trials"), [(30_000, None), (300, 4096)])
def test_a_large_trial_and_a_batch_of_small_ones_take_few_launches(n, trials, report):
    time, event, group, dropout = oracle.three_way(0, n)
    rest = event, group, core.Clayton(tau=0.5), dropout, np.arange(n) % 4
    if trials is None:
        program = compile_for_gpu(core.hazard_ratio, time, *rest)
    else:
        program = compile_for_gpu(jax.vmap(core.hazard_ratio, (0, *[None] * 5)), np.tile(time, (trials, 1)), *rest)
    launches = cost(program, [NEWTON_STEPS]).launches
    bytes_a_subject = memory(program) / (n * (trials or 1))
    report(launches=launches, bytes_a_subject=bytes_a_subject)
    assert len(re.findall(r" while\(", program.as_text())) == 1
    assert launches < 300
    assert bytes_a_subject < 500
