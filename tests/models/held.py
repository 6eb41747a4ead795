import numpy as np

import jaxcg


def held_survival(tree, X, times):
    """A tree's predictions with each leaf's last value held, as cross-validation and studies score them."""
    curves = [leaf.curve(np.minimum(times, leaf.curve.time[-1])) for leaf in tree.leaves_]
    return np.array(curves)[tree.apply(X) - 1]


def weighted_brier(cohort, survival, times, copula):
    """The paper's Brier score, with weights from the censoring's curve under a copula."""
    time, event = cohort.time[:, None], cohort.event[:, None]
    G = jaxcg.copula_graphic(
        cohort.time, cohort.event, copula, of="censoring", dropout="all" if cohort.dropout is None else cohort.dropout
    )
    failed = event * (time <= times) / G.left_limit(time)
    return np.mean(failed * survival**2 + (time > times) * (1 - survival) ** 2 / G(times), axis=0)
