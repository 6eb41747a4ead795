"""The table of docs/studies.md."""

from pathlib import Path

import pandas as pd

from experiments.study_results import markdown, spread


def tables() -> dict[str, str]:
    results = pd.read_csv(Path(__file__).with_name("results.csv"))
    rows = []
    for (n1, n2), arms in results.groupby(["n1", "n2"]):
        rates = arms.pivot(index=["effect", "dropout_rate1"], columns="test", values="power")
        level, power = rates.loc[0], rates.drop(index=0)
        excess = spread(power["rmst_wald"] - power["rmst"], "+.3f")
        rows.append([f"{n1} + {n2}", spread(level["rmst_wald"]), spread(level["rmst"]), excess])
    return {"wald": markdown(["Arms", "Wald's level", "Permutation's", "Wald's extra power"], rows)}
