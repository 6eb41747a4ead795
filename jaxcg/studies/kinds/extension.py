"""Growing a study by replicates or scenarios. A replicate's data depend on neither, so finished work still holds."""

import numpy as np

from jaxcg.studies.engine.chunks import Chunk
from jaxcg.studies.engine.keys import digest
from jaxcg.studies.kinds.study import Study
from jaxcg.studies.power.rejections import add_counts


def conflicts(stored: Study, study: Study) -> list[str]:
    """The keys in which `study` does anything other than add to `stored`."""
    old, new = (own.model_dump(mode="json", exclude_none=True) for own in (stored, study))
    changed = [key for key in new | old if key not in ("n_simulations", "grid") and new.get(key) != old.get(key)]
    if study.n_simulations < stored.n_simulations:
        changed.append(f"n_simulations ({study.n_simulations:,} is fewer than its {stored.n_simulations:,})")
    if new["grid"] != old["grid"]:
        kept = set(map(digest, study.scenarios()))
        if dropped := next((scenario for scenario in stored.scenarios() if digest(scenario) not in kept), None):
            cell = ", ".join(f"{name} = {value}" for name, value in dropped.items() if value is not None)
            changed.append(f"grid (its scenario {cell} is left out)")
    return changed


def join_chunks(first: Chunk, second: Chunk) -> Chunk:
    """The chunk that one run of both ranges of replicates gives.

    A chunk that counts its "replicates" holds counts, and perhaps p-values. Any other array has a row a replicate.
    """
    counts = add_counts([first, second]) if "replicates" in first else {}
    return {name: counts[name] if name in counts else np.concatenate([first[name], second[name]]) for name in first}
