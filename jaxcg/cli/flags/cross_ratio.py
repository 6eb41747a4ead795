"""Clayton's tau in plain words: every command that takes --tau takes --cross-ratio, and says what its taus mean."""

import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, get_args, get_origin

import typer

from jaxcg.cli.terminal import show
from jaxcg.runtime.wording import cross_ratio_text

_HELP = "In place of --tau, under Clayton's copula: how many times the hazard of those who stay a drop-out has."
CrossRatio = Annotated[float | None, typer.Option("--cross-ratio", metavar="R", help=_HELP)]
_CrossRatios = Annotated[list[float] | None, typer.Option("--cross-ratio", metavar="R...", help=_HELP)]


def tau_of(cross_ratio: float, family: str) -> float:
    if family != "clayton":
        raise ValueError(f"--cross-ratio needs Clayton's copula; under {family} that ratio is not fixed. Give --tau.")
    if not 0 < cross_ratio < math.inf:
        raise ValueError(f"--cross-ratio must be above 0 and finite, and is 1 for independence; got {cross_ratio:g}.")
    return (cross_ratio - 1) / (cross_ratio + 1)


def with_cross_ratio(command: Callable[..., Sequence[float] | None]) -> Callable[..., None]:
    """A command that has stated other Clayton taus than it was given, or has explained them itself, returns which."""
    signature = inspect.signature(command)
    parameters = list(signature.parameters.values())
    family = next((name for name in ("family", "copula") if name in signature.parameters), None)
    if family is None or "tau" not in signature.parameters:
        return command  # type: ignore[return-value]
    tau = signature.parameters["tau"]
    takes_several = any(get_origin(kind) is list for kind in get_args(get_args(tau.annotation)[0]))
    flag = tau.replace(name="cross_ratio", annotation=_CrossRatios if takes_several else CrossRatio, default=None)
    parameters.insert(parameters.index(tau) + 1, flag)

    @functools.wraps(command)
    def run(cross_ratio: Any, **values: Any) -> None:
        if cross_ratio not in (None, []):
            taus = [tau_of(ratio, values[family]) for ratio in (cross_ratio if takes_several else [cross_ratio])]
            values["tau"] = taus if takes_several else taus[0]
        stated = command(**values)
        if stated is None:
            given = (values["tau"] or []) if takes_several else [values["tau"]]
            stated = given if values[family] == "clayton" else []
        if any(stated) and not values["as_json"]:
            show(f"\n{cross_ratio_text(stated)}")

    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return run
