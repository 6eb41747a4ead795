"""The manual's plain loop against every schedule, for the observed labeling and for random ones."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxcg import core
from jaxcg.core.engine.labelings import as_matrix, draw, smaller_group
from jaxcg.core.estimator.sample import sort_sample
from jaxcg.core.numerics.hashing import key_words
from tests import oracle

PAGE = (Path(__file__).parents[2] / "docs" / "estimator.md").read_text(encoding="utf-8")
CLAYTON = (lambda u: (u**-2 - 1) / 2, lambda u: -(u**-3), lambda s: (1 + 2 * s) ** -0.5)


@pytest.mark.parametrize("schedule", ["stream", "wide", "vmap"])
@pytest.mark.parametrize("flagged", [False, True])
@pytest.mark.slow_cases("wide|vmap")
def test_the_plain_loop(schedule, flagged, x64):
    exec(re.search(r"(?s)```python\n(.*?)```", PAGE)[1], page := {})
    (time, event, group, dropout), key = oracle.three_way(1, 60), jax.random.key(0)
    given = {"dropout": dropout if flagged else None, "schedule": schedule}
    result = core.rmst_test(key, time, event, group, core.Clayton(theta=2), 1.0, 5, **given)
    sample = sort_sample(time, event, group, dropout=dropout if flagged else ~event)
    members, size, _ = smaller_group(sample)
    columns = [np.asarray(own) for own in (sample.time, sample.event, sample.dropout)]
    labelings = np.asarray(as_matrix(draw(key_words(key), 0, 6, members), sample, size))
    # Only the observed labeling, which is the first, allows for the event that was not seen.
    unseen = sum(
        oracle.unseen_area_variance(
            time[own], event[own], core.Clayton(theta=2), dropout[own] if flagged else None, 1.0
        )
        for own in (group, ~group)
    )
    statistics = [result.statistic, *result.null_statistics]
    for labels, found, added in zip(labelings, statistics, [unseen] + [0] * 5, strict=True):
        one, two = (
            page["rmst_and_variance"](*(own[side] for own in columns), 1.0, *CLAYTON) for side in (labels, ~labels)
        )
        assert found == pytest.approx(abs(one[0] - two[0]) / np.sqrt(one[1] + two[1] + added), rel=1e-9)
