"""Clayton's tau in plain words: every command that takes --tau takes --cross-ratio, and says what its taus mean."""

import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, get_args, get_origin

import typer

from jaxcg.cli.terminal import show
from jaxcg.runtime.checks.options import replace_parameters
from jaxcg.runtime.wording import cross_ratio_text

_HELP = "In place of --tau, under Clayton's copula: how many times the hazard of those who stay a drop-out has."
CrossRatio = Annotated[float | None, typer.Option("--cross-ratio", metavar="R", help=_HELP)]
_CrossRatios = Annotated[list[float] | None, typer.Option("--cross-ratio", metavar="R...", help=_HELP)]


def tau_of(cross_ratio: float, family: str) -> float:
    """Convert a cross-ratio to Kendall's tau. Only under Clayton's copula is that ratio the same at all times."""
    if family != "clayton":
        raise ValueError(f"--cross-ratio needs Clayton's copula; under {family} that ratio is not fixed. Give --tau.")
    if not 0 < cross_ratio < math.inf:
        raise ValueError(f"--cross-ratio must be above 0 and finite, and is 1 for independence; got {cross_ratio:g}.")
    return (cross_ratio - 1) / (cross_ratio + 1)


def with_cross_ratio(command: Callable[..., Sequence[float] | None]) -> Callable[..., None]:
    """Add --cross-ratio to a command that takes --tau and a copula, and explain its Clayton taus below the result.

    The taus explained are those that the user gave, unless the command returns others. A command returns an empty list
    if it has explained them itself.
    """
    parameters = inspect.signature(command).parameters
    family = next((name for name in ("family", "copula") if name in parameters), None)
    if family is None or "tau" not in parameters:
        return command  # type: ignore[return-value]
    tau = parameters["tau"]
    tau_type = get_args(tau.annotation)[0]
    takes_several = any(get_origin(kind) is list for kind in get_args(tau_type))

    @functools.wraps(command)
    def run(cross_ratio: Any, **values: Any) -> None:
        if takes_several:
            if cross_ratio:
                values["tau"] = [tau_of(ratio, values[family]) for ratio in cross_ratio]
            given = values["tau"] or []
        else:
            if cross_ratio is not None:
                values["tau"] = tau_of(cross_ratio, values[family])
            given = [values["tau"]]
        stated = command(**values)
        if stated is None and values[family] == "clayton":
            stated = given
        if stated and any(stated) and not values["as_json"]:
            show(f"\n{cross_ratio_text(stated)}")

    flag = tau.replace(name="cross_ratio", annotation=_CrossRatios if takes_several else CrossRatio, default=None)
    replace_parameters(run, {"tau": [tau, flag]})
    return run
