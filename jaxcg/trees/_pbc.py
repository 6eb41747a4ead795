"""The PBC trial as the paper analyses it."""

import pandas as pd

from jaxcg.data._pbc import load_pbc


def paper_table() -> tuple[pd.DataFrame, pd.DataFrame]:
    """X and y of the 306 randomised subjects who are complete but for cholesterol and triglycerides.

    Age is rounded to years, and a transplant counts as censoring.
    """
    table = load_pbc().drop(columns=["id", "chol", "trig"]).dropna().reset_index(drop=True)
    y = pd.DataFrame({"time": table["time"], "event": table["status"] == 2})
    return table.drop(columns=["time", "status"]).assign(age=table["age"].round()), y
