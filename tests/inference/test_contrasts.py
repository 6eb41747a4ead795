"""A contrast's weights go by the groups' labels."""

import pandas as pd
import pytest

import jaxcg
from jaxcg import Independence

PBC = jaxcg.load_pbc().dropna(subset="stage")

BY_STAGE = {4: 1, 3: 0, 2: -1, 1: 0}


def by_stage(contrasts):
    return jaxcg.compare_groups(
        PBC.time, PBC.status == 2, PBC.stage, Independence(), 2000, 0, contrasts, n_permutations=9
    )


@pytest.mark.parametrize(
    "contrasts",
    [
        pd.Series(BY_STAGE),
        [pd.Series(BY_STAGE)],
        {"late": pd.Series(BY_STAGE)},
        BY_STAGE,
        [BY_STAGE],
        {"late": BY_STAGE},
    ],
)
def test_a_labelled_contrast_goes_by_its_labels(contrasts):
    assert by_stage(contrasts).contrasts.estimate.tolist() == pytest.approx([-540.1], abs=0.05)


@pytest.mark.parametrize("weights", [{5: 1, 3: 0, 2: -1, 1: 0}, [1, 0, -1, 0], {4: 1, 2: -1}])
def test_an_unknown_or_absent_label_is_refused(weights):
    with pytest.raises(ValueError, match="got the labels"):
        by_stage(pd.Series(weights))
