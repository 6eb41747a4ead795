"""A report's contents, and their way into HTML."""

import html
import math
import re
from dataclasses import dataclass, fields
from importlib.resources import files

import jinja2
import pandas as pd

from jaxcg.inference.results import plain_data
from jaxcg.report.conclusion import horizon_text
from jaxcg.runtime.output import FilePath, check_writable, write_atomic
from jaxcg.runtime.wording import cross_ratio_text

# Control codes, marks that reverse the text after them, and halves of characters, which UTF-8 cannot hold.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SensitivityReport:
    """The result of `sensitivity_report`. A notebook shows it as the page. It holds no row of the data.

    Attributes
    ----------
    conclusion
        The sentence that the page opens with.
    table
        A row for each `tau`: the RMST `difference` with `lower`, `upper`, `pvalue` and `significant`; then
        `hazard_ratio` with `hazard_ratio_lower`, `hazard_ratio_upper` and `hazard_ratio_pvalue`, NaN without a fit.
    departures
        How many of each `group` left by each `kind` of exit, `by_horizon` and `later`.
    warnings
        The text of each.
    cox_refusal
        Why there is no hazard ratio at any tau, or None.
    groups, horizon, family, alpha, covariates, n_permutations, exact, seed, coding, command, version
        What was compared, and how.
    """

    conclusion: str
    table: pd.DataFrame
    departures: pd.DataFrame
    warnings: tuple[str, ...]
    cox_refusal: str | None
    groups: tuple[str, ...]
    horizon: float
    family: str
    alpha: float
    covariates: tuple[str, ...]
    n_permutations: int
    exact: bool
    seed: str
    coding: str | None
    command: str
    version: str
    _remarks: tuple[str, ...]
    _time_label: str
    _start: int
    _pictures: dict[str, str]

    def to_html(self) -> str:
        """The whole page, which needs no other file."""
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters |= {"difference": self._difference_text, "ratio": _ratio_text, "p": _p_text}
        template = environment.from_string((files("jaxcg.report") / "page.html").read_text(encoding="utf-8"))
        page = template.render(
            {name.lstrip("_"): value for name, value in vars(self).items()},
            rows=self.table.to_dict("records"),
            until=horizon_text(self.horizon, self._time_label),
            cross_ratio_text=cross_ratio_text,
        )
        return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], page)

    def save(self, path: FilePath) -> None:
        """Write the page."""
        check_writable(path)
        write_atomic(path, self.to_html())

    def to_dict(self) -> dict[str, object]:
        """The attributes as plain Python data, with each table as a list of rows."""
        return {field.name: plain_data(getattr(self, field.name)) for field in fields(self) if field.name[0] != "_"}

    def _difference_text(self, value: float) -> str:
        """With the same decimals throughout: three digits of the widest interval that has an end."""
        widths = self.table["upper"] - self.table["lower"]
        width = max(widths[widths.between(0, math.inf, "neither")], default=self.horizon)
        text = f"{value:+.{max(0, 2 - math.floor(math.log10(width)))}f}"
        return "undefined" if math.isnan(value) else text.replace("inf", "\N{INFINITY}").replace("-", "\N{MINUS SIGN}")

    def _repr_html_(self) -> str:
        # A frame keeps the page's style and script apart from the notebook's.
        return (
            f'<iframe title="Sensitivity report" sandbox="allow-scripts" srcdoc="{html.escape(self.to_html())}" '
            'style="width: 100%; height: 50rem; border: 0"></iframe>'
        )

    def __repr__(self) -> str:
        return "\n".join([self.conclusion, *self._remarks])


def _ratio_text(value: float) -> str:
    return f"{value:#.3g}".rstrip(".")


def _p_text(pvalue: float) -> str:
    return "undefined" if math.isnan(pvalue) else "< 0.0001" if pvalue < 1e-4 else f"{pvalue:.3g}"
