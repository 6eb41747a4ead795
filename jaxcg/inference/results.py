"""What the result objects share: plain-data export and readable text."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from jaxcg.core.copulas.base import Copula
from jaxcg.core.copulas.independence import Independence
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.wording import listing, pvalue_text

IF_SET = {"if_set": True}  # marks a field that `to_dict` leaves out while it is None
# The line of every printed result that assumes dependence, if no `dropout` was given.
ALL_DROP_OUT = ("drop-outs", "none were set apart, so every censoring counts as a drop-out, even the end of the study")


def describe_copula(copula: Copula) -> str:
    if isinstance(copula, Independence):
        return "independent censoring"
    return f"{type(copula).__name__} copula, tau = {copula.tau:.6g}"


def rounded_up(pvalue: float) -> float:
    """The least p of random draws is only a bound, so it is shown rounded up, to two digits."""
    power = 10 ** (1 - math.floor(math.log10(pvalue)))
    return math.ceil(round(pvalue * power, 9)) / power


def describe_pvalue(pvalue: float, error: float, n_permutations: int, exact: bool, draws: str = "permutations") -> str:
    if exact:
        return f"{pvalue:.4g} (exact: all {n_permutations:,} labelings)"
    if pvalue * (n_permutations + 1) < 1.5:
        return f"at most {rounded_up(pvalue):g} (the least that {n_permutations:,} {draws} can show)"
    return f"{pvalue:.4g} (Monte Carlo error {error:.2g}, {n_permutations:,} {draws})"


def describe_counts(counts: dict[str, Any]) -> str:
    """``events = 3, drop-outs = 1``, without the counts that are None."""
    return ", ".join(f"{name.replace('dropout', 'drop-out')} = {n:,}" for name, n in counts.items() if n is not None)


def report(title: str, lines: list[tuple[str, str]]) -> str:
    """A title over aligned names and values."""
    width = max(len(name) for name, _ in lines)
    return "\n".join([title, *(f"  {name:<{width}}  {value}" for name, value in lines)])


def table_text(table: pd.DataFrame, missing: str = "NaN") -> str:
    formatters = dict.fromkeys(("pvalue", "qvalue"), pvalue_text)
    return table.to_string(index=False, float_format="{:.4g}".format, formatters=formatters, na_rep=missing)


def plain_data(value: Any) -> Any:
    """`value` as lists, dicts and scalars."""
    if isinstance(value, Copula):
        return {"family": value.family, "tau": value.tau, "theta": value.theta}
    if isinstance(value, pd.Series):
        return value.tolist()
    if isinstance(value, pd.DataFrame):
        return value.to_dict("records")
    return [plain_data(item) for item in value] if isinstance(value, tuple) else value


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GroupedResult:
    """A comparison of groups. Every tuple is in the order of `groups`."""

    _data: Cohort
    groups: tuple[Any, ...] = field(init=False)
    sizes: tuple[int, ...] = field(init=False)
    events: tuple[int, ...] = field(init=False)
    dropouts: Any = field(init=False, default=None, metadata=IF_SET)
    administrative: Any = field(init=False, default=None, metadata=IF_SET)
    strata: Any = field(init=False, default=None, metadata=IF_SET)

    def __post_init__(self) -> None:
        data = self._data
        vars(self).update(
            groups=data.labels, sizes=data.per_group(), events=data.per_group(data.event), strata=data.strata or None
        )
        if data.dropout is not None:
            vars(self).update(dropouts=data.per_group(data.dropout), administrative=data.per_group(data.administrative))

    def _row(self) -> dict[str, float]:
        """Its part of a row of `sensitivity`."""
        return self._effect | {name: getattr(self, name, 0.0) for name in ("statistic", "pvalue", "pvalue_se")}

    def _further_columns(self) -> dict[str, float]:
        """What follows the columns that every test has there."""
        return {}

    @property
    def _effect(self) -> dict[str, float]:
        return {"effect": vars(self)["signed_statistic"]}

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain Python data, with tables as lists of rows and without the permuted statistics."""
        shown = (item for item in fields(self) if not item.name.startswith("_"))
        values = {
            item.name: value for item in shown if (value := getattr(self, item.name)) is not None or not item.metadata
        }
        return {name: plain_data(value) for name, value in values.items() if not isinstance(value, np.ndarray)}

    @property
    def _assumes_dependence(self) -> bool:
        """Whether a tau other than 0 went into the result."""
        return "copula" in vars(self) and vars(self)["copula"].tau != 0

    def _group_lines(self) -> list[tuple[str, str]]:
        counts = {
            "n": self.sizes,
            "events": self.events,
            "dropouts": self.dropouts,
            "administrative": self.administrative,
        }
        names = ("first group", "second group") if len(self.groups) == 2 else ["group"] * len(self.groups)
        lines = []
        for i, name in enumerate(names):
            own = {kind: by_group[i] for kind, by_group in counts.items() if by_group is not None}
            lines.append((name, f"{self.groups[i]}: {describe_counts(own)}"))
        if self.dropouts is None and self._assumes_dependence:
            lines.append(ALL_DROP_OUT)
        if self.strata:
            lines.append(("strata", f"{len(self.strata):,}: {listing(self.strata, 4)}"))
        return lines

    def _direction(self, signed: float) -> str:
        return "" if signed == 0 else f" (longer survival in group {self.groups[int(signed < 0)]})"

    def _alternative_lines(self, alternative: str, margin: float) -> list[tuple[str, str]]:
        if margin:
            relation = "other" if alternative == "two-sided" else alternative
            return [
                (
                    "alternative",
                    f"the RMST of {self.groups[0]} minus that of {self.groups[1]} is {relation} than {margin:g}",
                )
            ]
        return (
            []
            if alternative == "two-sided"
            else [("alternative", f"the RMST is {alternative} in group {self.groups[0]}")]
        )
