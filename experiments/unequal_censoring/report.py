"""The tables of the studies under unequal censoring."""

from pathlib import Path

import pandas as pd

from experiments.study_results import cost_table, markdown, spread
from experiments.unseen import report as unseen

RESULTS = Path(__file__).parent / "results"
TESTS = {"l1": "L1", "logrank": "Logrank", "rmst": "RMST"}
BAND = (0.035, 0.065)


def ours(name: str) -> pd.DataFrame:
    table = pd.read_csv(RESULTS / f"unequal-censoring-{name}.csv")
    return table.assign(
        sizes=table["n1"].astype(str) + " + " + table["n2"].astype(str),
        r=table["censoring1"].astype(str) + ", " + table["censoring2"].astype(str),
        family=table["copula"].str.title(),
    )


def level_table() -> str:
    rows = [
        [
            *setting,
            *(spread(own[test]) for test in TESTS),
            f"{own['rmst'].between(*BAND).sum()} of {len(own)}",
            own["undefined"].max(),
        ]
        for setting, own in ours("level").groupby(["sizes", "family"], sort=False)
    ]
    return markdown(["Sizes", "Family", *TESTS.values(), "RMST in {} to {}".format(*BAND), "Most undefined"], rows)


def wrong_tau_table() -> str:
    columns = {f"{test}_{tau}": f"{TESTS[test]}, {tau}" for test in ("rmst", "l1") for tau in (0, 0.25, 0.5, 0.75)}
    columns["logrank"] = TESTS["logrank"]
    rows = [
        [own["sizes"], own["r"], own["family"], *(f"{own[column]:.3f}" for column in columns)]
        for _, own in ours("wrong-tau").sort_values(["censoring2", "n1"], ascending=[False, True]).iterrows()
    ]
    return markdown(["Sizes", "r", "Family", *columns.values()], rows)


def power_table() -> str:
    power = ours("power").sort_values(["censoring2", "tau", "family", "effect"])
    rows = [
        [r, "Independence" if tau == 0 else family, name, *(f"{rate:.3f}" for rate in own[test])]
        for (r, tau, family), own in power.groupby(["r", "tau", "family"], sort=False)
        for test, name in TESTS.items()
    ]
    return markdown(["r", "Family", "Test", *(f"beta = {effect:g}" for effect in power["effect"].unique())], rows)


def bootstrap_table() -> str:
    table = pd.read_csv(RESULTS / "bootstrap-level.csv")
    parts = {"tau up to 0.5": table["tau"] <= 0.5, "tau = 0.75": table["tau"] > 0.5}
    rows = [
        [name, f"0.1, {r}", spread(own["bootstrap"]), f"{own['bootstrap'].between(*BAND).sum()} of {len(own)}"]
        for name, chosen in parts.items()
        for r, own in table[chosen].groupby("censoring2")
    ]
    return markdown(["Dependence", "r", "Bootstrap test", "In {} to {}".format(*BAND)], rows)


def spread_table() -> str:
    table, tests = pd.read_csv(RESULTS / "crossing-power.csv"), {"bootstrap": "Bootstrap"} | TESTS
    rows = (
        [f"`{own.covariate}`", f"{own.tau:g}", f"{own.effect:g}", *(f"{own[test]:.3f}" for test in tests)]
        for _, own in table.iterrows()
    )
    return markdown(["Design", "tau", "Effect", *tests.values()], rows)


def tables() -> dict[str, str]:
    return unseen.tables() | {
        "level": level_table(),
        "wrong-tau": wrong_tau_table(),
        "power": power_table(),
        "bootstrap": bootstrap_table(),
        "spread": spread_table(),
        "cost": cost_table(RESULTS),
    }
