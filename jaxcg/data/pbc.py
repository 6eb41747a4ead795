"""The embedded PBC trial."""

from importlib.resources import files

import pandas as pd


def load_pbc() -> pd.DataFrame:
    """Load the Mayo Clinic trial in primary biliary cholangitis (PBC).

    Returns
    -------
    pandas.DataFrame
        All 418 patients. ``time`` is in days. ``status`` is 0 for censored, 1 for a transplant and 2 for death.
        ``trt`` is 1 for D-penicillamine, 2 for placebo, and missing for the 106 patients who were not randomised.

    Notes
    -----
    The data come from R's ``survival`` package (LGPL >= 2); see Therneau and Grambsch (2000),
    *Modeling Survival Data: Extending the Cox Model*.

    Examples
    --------
    >>> import jaxcg
    >>> trial = jaxcg.load_pbc().dropna(subset="trt")
    >>> len(trial), int((trial.status == 2).sum())
    (312, 125)
    """
    with files("jaxcg.data").joinpath("pbc.csv").open("rb") as file:
        return pd.read_csv(file)


def paper_table() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return X and y for the 306 randomised subjects who lack nothing but cholesterol and triglycerides.

    Age is rounded to years, and a transplant counts as censoring.
    """
    table = load_pbc().drop(columns=["id", "chol", "trig"]).dropna().reset_index(drop=True)
    y = pd.DataFrame({"time": table["time"], "event": table["status"] == 2})
    return table.drop(columns=["time", "status"]).assign(age=table["age"].round()), y
