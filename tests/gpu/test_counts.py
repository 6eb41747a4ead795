"""Each main kernel compiles for a GPU, within its counts. Run by `make test-gpu`, which installs XLA's GPU compiler."""

import math
import re
from functools import partial

import jax
import numpy as np
import pytest

import jaxcg
from jaxcg import core
from jaxcg.core.estimator import weighted
from jaxcg.core.forest import growth, rules
from jaxcg.core.numerics.loops import UNROLLED
from jaxcg.data.pbc import paper_table
from jaxcg.inference.resampling import listed, permutations
from jaxcg.models.tree.search import max_t, node_tests
from jaxcg.studies.engine import draws
from jaxcg.studies.power import rejections
from jaxcg.studies.simulation import batches
from tests import oracle
from tests.gpu.cost import compile_for_gpu, cost, memory
from tests.studies.test_gpu_schedule import bootstrapped_median
from tests.studies.test_simulate import generate

pytestmark = pytest.mark.usefixtures("x64")
N, COPULA, TAUS = 300, core.Clayton(tau=0.5), [0, 0.25, 0.5, 0.75]
TIME, EVENT, GROUP, DROPOUT = oracle.three_way(0, N, None)
TURNS = math.ceil(N / UNROLLED)
# The positions of each kernel's static arguments.
STATIC = {"_score_wide": [3], "_draw_ours": [0, 5], "_draw_users": [0, 5], "_apply": [0]}
L2 = jaxcg.Statistic("l2", lambda step: {"area": (step.first.survival - step.second.survival) ** 2 * step.width})


@pytest.fixture(autouse=True)
def _as_on_a_gpu(gpu_schedule):
    with gpu_schedule():
        yield


class Stop(Exception):
    pass


def calls_of(monkeypatch, module, name, run=True):
    """Collect what the package passes to a kernel, compiled for a GPU."""
    kernel, compiled = getattr(module, name), []

    def record(*args, **kwargs):
        static = {i: value for i, value in enumerate(args) if i in STATIC.get(name, ())}

        def function(*traced):
            return kernel.__wrapped__(*(static.get(i, value) for i, value in enumerate(traced)), **kwargs)

        compiled.append(
            (compile_for_gpu(function, *(0 if i in static else value for i, value in enumerate(args))), args)
        )
        if not run:
            raise Stop
        return kernel(*args, **kwargs)

    monkeypatch.setattr(module, name, record)
    return compiled


def width(compiled):
    """The lanes of a launch: each has the two words of its labeling's hash."""
    shapes = re.findall(r"u32\[([\d,]+)\]\S*, u32\[\1\].* while\(", compiled.as_text())
    return max(math.prod(map(int, shape.split(","))) for shape in shapes)


@pytest.mark.parametrize("flagged", [False, True], ids=["plain", "dropout"])
@pytest.mark.parametrize(
    "test",
    [core.permutation_test, partial(core.rmst_test, horizon=2.0), partial(core.permutation_test, statistic=L2)],
    ids=["l1", "rmst", "l2"],
)
def test_one_test(test, flagged, report):
    def run(*given, dropout):
        return test(*given, n_permutations=20_000, dropout=dropout)

    arguments = jax.random.key(0), TIME, EVENT, GROUP, COPULA
    compiled = compile_for_gpu(lambda given, value: run(*given, dropout=value), arguments, DROPOUT if flagged else None)
    launches, moved, waits = cost(compiled, [TURNS])
    report(launches=launches, waits=waits, bytes_a_step=moved / N / 20_000)
    plain_l1 = test is core.permutation_test and not flagged
    assert launches <= (250 if plain_l1 else 350)
    assert waits <= TURNS + 10
    assert moved / N / 20_000 <= (25 if plain_l1 else 70)


def test_taus_widen_one_launch(monkeypatch, report):
    compiled = calls_of(monkeypatch, permutations, "_score_wide", run=False)
    with pytest.raises(Stop):
        jaxcg.sensitivity(TIME, EVENT, GROUP, TAUS, key=0, method="l1", n_permutations=20_000, dropout="all")
    ((program, _),) = compiled
    launches, _, waits = cost(program, [TURNS])
    report(launches=launches, waits=waits, lanes=width(program))
    assert launches <= 250
    assert width(program) >= 4 * 20_000


@pytest.mark.parametrize(
    ("design", "test"),
    [
        (jaxcg.Design(150, 150, COPULA, 0.25), "l1"),
        (jaxcg.Trial(150, 150, COPULA, 12, 18, 12, 0.02), "rmst"),
        (jaxcg.Design(500_000, 500_000, COPULA, 0.25), "rmst"),
    ],
    ids=["l1", "trial", "million"],
)
def test_a_round_of_a_study(design, test, monkeypatch, report):
    drawn, tested = (
        calls_of(monkeypatch, draws, "_draw_ours"),
        calls_of(monkeypatch, rejections, "_decide", False),
    )
    with pytest.raises(Stop):
        jaxcg.power_curve(design, [0], TAUS, [test], key=0, horizon=1 if test == "rmst" else None, workers=1)
    program, n = tested[0][0], design.n1 + design.n2
    launches, moved, waits = cost(program, [1, math.ceil(n / UNROLLED)])
    labelings = width(program) // (2 if test == "rmst" else 1)  # RMST gives each group a lane
    report(
        launches=launches,
        waits=waits,
        bytes_a_step=(step := moved / n / labelings),
        labelings=labelings,
        mb=memory(program) / 1e6,
    )
    assert labelings >= 100_000
    assert waits <= n / UNROLLED + 10
    # A look-up counts as its whole table, which says nothing of one with a million rows.
    assert n > N or step <= (25 if test == "l1" else 100)
    assert 2 * (memory(program) + memory(drawn[0][0])) < 4e9  # two threads feed a GPU


def test_a_look_of_a_stratified_trial(monkeypatch, report):
    trial = jaxcg.Trial(150, 150, COPULA, 12, 18, strata=[(0.5, 1), (0.5, 2)], dropout_share=0.1, events=[100, 200])
    drawn, tested = calls_of(monkeypatch, draws, "_draw_ours"), calls_of(monkeypatch, rejections, "_decide", False)
    with pytest.raises(Stop):
        jaxcg.power_curve(trial, [0], tests=["hazard_ratio"], key=0, workers=1)
    programs = drawn[0][0], tested[0][0]
    report(mb=sum(map(memory, programs)) / 1e6)
    assert 2 * sum(map(memory, programs)) < 4e9  # two threads feed a GPU


def test_a_batch_of_simulate(monkeypatch, report):
    def trial(key):
        return core.sample_trial(key, 0.0, COPULA, n1=N // 2, n=N, median=12, follow_up=24, dropout_rate=0.03)

    def area(data):
        return core.restricted_mean(data.time, data.event, COPULA, 18, dropout=data.dropout)

    drawn = calls_of(monkeypatch, draws, "_draw_users")
    applied = calls_of(monkeypatch, batches, "_apply", run=False)
    with pytest.raises(Stop):
        jaxcg.simulate(trial, {}, {"area": area}, key=0, n_simulations=1000, workers=1, progress=False)
    programs = drawn[0][0], applied[0][0]
    report(launches=(launches := sum(cost(program).launches for program in programs)), replicates=len(applied[0][1][3]))
    assert launches <= 250
    assert len(applied[0][1][3]) >= 500


def test_a_method_that_bootstraps_a_median_fits_the_device(monkeypatch, report):
    applied = calls_of(monkeypatch, batches, "_apply", run=False)
    with pytest.raises(Stop):
        jaxcg.simulate(generate, {"n": 500, "shift": 0.0}, {"median": bootstrapped_median}, key=0, workers=1)
    report(mb=memory(applied[0][0]) / 1e6, replicates=len(applied[0][1][3]))
    assert memory(applied[0][0]) < 1e9


def test_the_root_of_the_pbc_tree(monkeypatch, report):
    scored, tallied = calls_of(monkeypatch, listed, "_score_splits"), calls_of(monkeypatch, node_tests, "_tally_sizes")
    settings = {"p_threshold": 0.001, "n_permutations": 5000, "min_samples_leaf": 1, "max_cutoffs": None}
    assert (
        jaxcg.SurvivalTree(tau=0.375, max_depth=1, adjust=None, **settings).fit(*paper_table(), dropout="all").n_leaves_
        == 2
    )
    launches = sum(cost(program, [args[2]]).launches for program, args in scored)
    for program, args in tallied:
        # As if no test stopped early. Each gets its whole share of the 512 slots of 256 lanes.
        rounds = math.ceil(5001 / (512 // args[3] * 256))
        launches += cost(program, [rounds, math.ceil(306 / UNROLLED)]).launches
    report(launches=launches)
    assert launches <= 5000


def test_several_groups_strata_and_the_bootstrap(report):
    arguments = jax.random.key(0), TIME, EVENT, np.arange(N) % 4, COPULA, 2.0
    programs = {
        "groups": compile_for_gpu(lambda *given: core.compare_groups(*given, 4, 20_000), *arguments),
        "bootstrap": compile_for_gpu(lambda *given: core.bootstrap_test(*given, 20_000), *arguments),
        "strata": compile_for_gpu(
            lambda *given: core.permutation_test(*given[:-1], strata=GROUP, n_strata=2), *arguments
        ),
    }
    report(**(launches := {name: cost(program, [TURNS]).launches for name, program in programs.items()}))
    assert max(launches.values()) <= 1000


def test_max_t_and_curves_compile(monkeypatch):
    shuffled = calls_of(monkeypatch, max_t, "_score_shuffled", run=False)
    with pytest.raises(Stop):
        jaxcg.SurvivalTree("logrank", adjust="max_t").fit(*paper_table())
    assert cost(shuffled[0][0]).launches < 200
    assert memory(shuffled[0][0]) < 4e9
    curve = compile_for_gpu(core.copula_graphic, np.ones(10**6), np.ones(10**6), core.Joe(tau=0.5))
    assert memory(curve) < 4e9


def test_the_forests_kernels():
    flag, real, index = np.zeros(512, bool), np.ones(512), np.zeros(512, np.int32)
    sizes = np.int32([500, 316, 5, 99])
    data = growth.ForestSubjects(np.zeros((512, 9), "f4"), flag[:9], real, flag, flag, *sizes)
    grow = partial(growth.grow_trees, plan=growth.ForestPlan(324, 64, 3, 8))
    nodes, curves = rules.ForestNodes(index, real, flag, flag), weighted.WeightedSamples(real, flag, flag, flag)
    programs = [
        compile_for_gpu(grow, jax.random.key(0), index[:256], data, COPULA),
        compile_for_gpu(rules.find_leaves, nodes, index, flag[:9], np.zeros((256, 9)), index, index),
        compile_for_gpu(weighted.weighted_survival, curves, COPULA, 1e4),
    ]
    assert max(cost(program, [1] * 3).launches for program in programs) <= 400  # for one level of the trees
