"""The ordinary slips in how a study is written down. Each can be read in two ways, so it is refused."""

import inspect
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

from jaxcg.runtime.user_functions import unwrapped
from jaxcg.runtime.wording import listing
from jaxcg.studies.simulation.functions import Generate, Method
from jaxcg.studies.simulation.grid import RESERVED


def first_slip(generate: Generate, methods: Sequence[Method]) -> str | None:
    """The refusal of the first slip in these functions, which have been traced, or None."""
    traces = [traced for function in (generate, *methods) for traced in function.traces.values()]
    slips = [*(traced.reused_key for traced in traces), *_overridden_defaults(generate, methods), *_twins(methods)]
    return next(filter(None, slips), None)


def _overridden_defaults(generate: Generate, methods: Sequence[Method]) -> Iterator[str]:
    """Find `lambda data, tau=0.0: ...` beside a grid of tau, which looks like a way to hold tau at 0.

    If no other function takes the parameter, the grid can only be meant for this one.
    """
    for method in methods:
        parameters = inspect.signature(method.function).parameters
        for name in method.names:
            default = parameters[name].default
            if name in RESERVED or default is inspect.Parameter.empty:
                continue
            if any(name in other.names for other in (generate, *methods) if other is not method):
                yield (
                    f"{method.title} would get the grid's {name}, and not its default of {default!r}. To hold it at "
                    f"that value, use functools.partial(function, {name}={default!r}). If the grid's is meant, remove "
                    "the default."
                )


def _twins(methods: Sequence[Method]) -> Iterator[str]:
    """Find functions that one line has made in a loop, and that all see the loop's last value."""
    alike: dict[Hashable, list[Method]] = defaultdict(list)
    for method in methods:
        alike[_behaviour(method)].append(method)
    for group in alike.values():
        # One function under two names is so on purpose.
        if len({id(unwrapped(method.function)) for method in group}) > 1:
            yield (
                f"the methods {listing([method.name for method in group])} compute the same thing. A function that is "
                "made in a loop sees the last value of the loop's variable. Give each its own value, as in "
                "functools.partial(function, tau=tau)."
            )


def _behaviour(method: Method) -> Hashable:
    """Something that two methods share only if they have the same code and variables, and the same results."""
    digests = tuple(traced.program.digest for traced in method.traces.values() if not traced.program.calls_back)
    # A wrapper or a partial may make a difference, which only a digest would show.
    function = unwrapped(method.function) if digests else method.function
    if not inspect.isfunction(function):
        return id(function)
    # Functions from one loop share the very variables that they read from outside.
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return digests, *map(id, [function.__code__, function.__globals__, *(function.__closure__ or ()), *defaults])
