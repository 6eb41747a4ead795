"""The ordinary slips in how a study's methods are written down. Each has a possible reading, so it gets a warning."""

import inspect
from collections import defaultdict
from collections.abc import Hashable, Sequence

from jaxcg.runtime.user_functions import unwrapped
from jaxcg.runtime.wording import listing, warn
from jaxcg.studies.simulation.functions import Generate, Method
from jaxcg.studies.simulation.grid import RESERVED


def warn_of_overridden_defaults(generate: Generate, methods: Sequence[Method]) -> None:
    """Warn of `lambda data, tau=0.0: ...` beside a grid of tau, which looks like a way to hold tau at 0.

    If no other function takes the parameter, the grid can only be meant for this one.
    """
    for method in methods:
        parameters = inspect.signature(method.function).parameters
        for name in method.names:
            default = parameters[name].default
            if name in RESERVED or default is inspect.Parameter.empty:
                continue
            if any(name in other.names for other in (generate, *methods) if other is not method):
                warn(
                    f"{method.title} gets the grid's {name}, and not its default of {default!r}. To hold it at that "
                    f"value, use functools.partial(function, {name}={default!r}). If the grid's is meant, remove the "
                    "default."
                )


def warn_of_identical_methods(methods: Sequence[Method]) -> None:
    """Warn of functions that one line has made in a loop, and that all see the loop's last value."""
    alike: dict[Hashable, list[Method]] = defaultdict(list)
    for method in methods:
        code = getattr(unwrapped(method.function), "__code__", None)
        if code is not None:
            alike[id(code), _behaviour(method)].append(method)
    for group in alike.values():
        # One function under two names is so on purpose.
        if len({id(method.function) for method in group}) > 1:
            warn(
                f"the methods {listing([method.name for method in group])} compute the same thing. A function that is "
                "made in a loop sees the last value of the loop's variable. Give each its own value, as in "
                "functools.partial(function, tau=tau)."
            )


def _behaviour(method: Method) -> Hashable:
    """Something that two methods of the same code share only if they must give the same results."""
    if method.is_traced and not any(traced.program.calls_back for traced in method.traces.values()):
        return tuple(traced.program.digest for traced in method.traces.values())
    function = method.function
    if not inspect.isfunction(function):
        return id(function)
    # Functions from one loop share the very variables that they read from outside.
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return tuple(map(id, [function.__globals__, *(function.__closure__ or ()), *defaults]))
