"""`core.cox` compiles for a GPU. Its passes over the subjects are sequential, so only a batch of fits fills one."""

import jax
import numpy as np
import pytest

from jaxcg import core
from tests.cox_oracle import subjects
from tests.gpu.cost import compile_for_gpu, cost, memory

pytestmark = pytest.mark.usefixtures("x64")


def test_a_batch_of_fits_takes_the_launches_of_one(report):
    x, time, event, dropout = subjects(0, 300)
    shared = time, event, core.Clayton(tau=0.5), dropout
    one = compile_for_gpu(core.cox, x[:, 0], *shared)
    batch = compile_for_gpu(jax.vmap(core.cox, (0, None, None, None, None)), np.zeros((20_000, 300)), *shared)
    single, batched = (cost(program, [1]).launches / 300 for program in (one, batch))
    report(launches_a_subject_and_step=single, batched=batched, mb=memory(batch) / 1e6)
    assert single <= 25
    assert batched <= 25
    assert memory(batch) < 4e9


def test_a_million_subjects_fit_in_memory():
    n = 10**6
    program = compile_for_gpu(core.cox, np.zeros((n, 10)), np.ones(n), np.ones(n, bool), core.Joe(tau=0.5))
    assert memory(program) < 4e9
