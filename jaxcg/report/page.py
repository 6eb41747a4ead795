"""A report's contents, and their way into HTML."""

import html
import math
import operator
import re
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from jaxcg.inference.results import plain_data
from jaxcg.report import checks
from jaxcg.report.phrases import Phrases, cross_ratio_of, full_names, short_names, tau_text, unit_of
from jaxcg.runtime.output import FilePath, check_writable, write_atomic

# Control codes, marks that reverse the text after them, and halves of characters, which UTF-8 cannot hold.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
# Hebrew, Arabic and the other scripts that run from right to left.
_RIGHT_TO_LEFT = r"[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]"

# The layout of a pickled report. Format 1 had no number, and no thresholds.
_FORMAT = 2
_WITHDRAWN = (
    "This report has no answer. An earlier version of jaxcg made it, and judged by taus that both groups share. Such "
    "taus often help the group that is ahead, so that verdict could be wrong and has been withdrawn.\n\n"
    "The numbers below still hold. To learn how different the drop-outs would have had to be to change the result, "
    "make the report again from the data."
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SensitivityReport:
    """The result of `sensitivity_report`. A notebook shows it as the page. It holds no row of the data.

    The page compares the group that does better with the other, and says which that is. The tables here keep the
    order of `groups`.

    Attributes
    ----------
    conclusion
        The paragraphs that the page opens with. Neither the seed nor the taus of the checks can change them.
    cautions
        The sentences that stand under those, such as that a check disagrees.
    estimates
        A row for each `measure` under independent drop-out: the `estimate` with `lower`, `upper`, `pvalue` and
        `significant`. As in their tests, "hazard_ratio" is the second group over the first, and "rmst" is the first
        minus the second.
    thresholds
        The rows of `TippingPointResult.thresholds` for each `measure`, always in all eight directions.
    table
        The checks, with a row for each `tau` and the first group against the second: the permutation test's RMST
        `difference` with `lower`, `upper`, `pvalue` and `significant`; then the Cox model's `hazard_ratio` with
        `hazard_ratio_lower`, `hazard_ratio_upper` and `hazard_ratio_pvalue`, NaN without a fit.
    departures
        How many of each `group` left by each `kind` of exit, `by_horizon` and `later`.
    warnings
        The text of each.
    cox_refusal
        Why the Cox model has no hazard ratio at any tau, or None.
    groups, horizon, family, alpha, covariates, strata, times, n_permutations, exact, seed, coding, command, version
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
    thresholds: pd.DataFrame = field(default_factory=pd.DataFrame)
    estimates: pd.DataFrame = field(default_factory=pd.DataFrame)
    cautions: tuple[str, ...] = ()
    strata: tuple[str, ...] | None = None
    times: tuple[float, ...] = ()
    _time_label: str
    _names: tuple[str, ...] = ()
    _has_flags: bool = True
    _scale: float = 1.0
    _lead: int = 0
    _checks: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The rows of `table`, and that of tau = 0."""
    _display: dict[str, Any] | None = None
    """All that the sliders move. A report of format 1 has `_pictures` in its place."""
    _format: int = _FORMAT
    # Only a report of format 1 is made with the next three.
    _pictures: dict[str, str] = field(default_factory=dict)
    _remarks: tuple[str, ...] | None = None
    _start: int = 0

    def __post_init__(self) -> None:
        if self._remarks is not None:
            vars(self).update(_from_format_1(vars(self)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_format" not in state:
            state = _from_format_1(state)
        if state["_format"] > _FORMAT:
            raise ValueError(f"this report was pickled by jaxcg {state['version']}, in a newer format; upgrade jaxcg")
        vars(self).update(state)

    def to_html(self) -> str:
        """The whole page, which needs no other file."""
        words = Phrases(short_names(self._names), unit_of(self._time_label), self.alpha, self._scale, self._has_flags)
        draws = None if self.exact else self.n_permutations
        kinds = {"permutation": checks.PERMUTATION_CHECK, "cox": checks.COX_CHECK}
        of_checks = {name: [text for text in self.warnings if start in text] for name, start in kinds.items()}
        page = _template().render(
            {name.lstrip("_"): value for name, value in vars(self).items()},
            words=words,
            check_rows={
                "permutation": checks.permutation_rows(self._checks, words, self._lead, draws),
                "cox": checks.cox_rows(self._checks, words, self._lead),
            },
            check_warnings=of_checks,
            notes=[text for text in self.warnings if not any(text in own for own in of_checks.values())],
            whole_texts=[*self._names, self._time_label, *self.covariates],
        )
        return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], page)

    def save(self, path: FilePath) -> None:
        """Write the page."""
        check_writable(path)
        write_atomic(path, self.to_html())

    def to_dict(self) -> dict[str, object]:
        """The attributes as plain Python data, with each table as a list of rows."""
        return {field.name: plain_data(getattr(self, field.name)) for field in fields(self) if field.name[0] != "_"}

    def _repr_html_(self) -> str:
        # A frame keeps the page's style and script apart from the notebook's. Without a base of its own, a link within
        # the page would load the notebook into the frame.
        page = self.to_html().replace("<head>", '<head>\n<base href="about:srcdoc">', 1)
        return (
            f'<iframe title="Sensitivity report" sandbox="allow-scripts" srcdoc="{html.escape(page)}" '
            'style="width: 100%; height: 50rem; border: 0"></iframe>'
        )

    def __repr__(self) -> str:
        return "\n\n".join([self.conclusion, *self.cautions])


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a report of format 1, as format 2 has them.

    It holds no subjects, so no threshold can be found for it. Its tables and pictures stay as they were.
    """
    table = state["table"]
    widths = table["upper"] - table["lower"]
    remarks = state.pop("_remarks")
    return state | {
        "conclusion": _WITHDRAWN,
        "thresholds": pd.DataFrame(columns=["direction1", "direction2", "tau", "cross_ratio", "measure"]),
        "estimates": pd.DataFrame(columns=["measure", "estimate", "lower", "upper", "pvalue", "significant"]),
        "cautions": (),
        "strata": None,
        "times": (),
        "_names": tuple(full_names(state["groups"], "group")),
        "_has_flags": not any(remark.startswith("No drop-outs were set apart") for remark in remarks),
        "_scale": max(widths[widths.between(0, math.inf, "neither")], default=state["horizon"]),
        "_lead": 0,
        "_checks": table,
        "_display": None,
        "_pictures": {name: _at_first_tau(svg) for name, svg in state["_pictures"].items()},
        "_format": _FORMAT,
    }


def _at_first_tau(svg: str) -> str:
    """A picture of format 1 holds a layer for each tau, of which a slider showed one."""
    hidden = re.sub(r'<g data-step="(\d+)"( hidden)?>', r'<g data-step="\1" hidden>', svg)
    return hidden.replace('<g data-step="0" hidden>', '<g data-step="0">')


@jinja2.pass_context
def _isolated(context: jinja2.runtime.Context, value: object) -> object:
    """Keep a name that runs from right to left from drawing the numbers and words around it into its own order."""
    if not isinstance(value, str) or isinstance(value, Markup) or not re.search(_RIGHT_TO_LEFT, value):
        return value
    known = [text for text in context["whole_texts"] if re.search(_RIGHT_TO_LEFT, text)]
    any_run = rf"{_RIGHT_TO_LEFT}+(?:[\s\u200c]+{_RIGHT_TO_LEFT}+)*"
    pattern = "|".join([*map(re.escape, sorted(known, key=len, reverse=True)), any_run])
    parts = [escape(part) for part in re.split(f"({pattern})", value)]
    parts[1::2] = [Markup("<bdi>{}</bdi>").format(part) for part in parts[1::2]]
    return Markup().join(parts)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxcg.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_isolated,
    )
    environment.filters |= {"tau": tau_text, "cross_ratio": cross_ratio_of, "thousands": "{:,}".format}
    environment.tests["containing"] = operator.contains
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    return environment.get_template("page.html")
