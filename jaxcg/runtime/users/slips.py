"""The ordinary slips in a user's JAX function that its traced operations show."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun

from jaxcg.core.copulas.base import TRACED_PARAMETERS
from jaxcg.runtime import jaxprs
from jaxcg.runtime.programs import Program
from jaxcg.runtime.threads import in_float64

# One replicate's array of this many numbers would take 137 GB, which is more than any one device has.
_MOST_ELEMENTS = 2**34


def check_sizes(jaxpr: ClosedJaxpr, title: str) -> None:
    """Refuse an array that cannot exist, before XLA fails on it with a message of its own."""
    for equation in jaxpr.eqns:
        for result in equation.outvars:
            shape = getattr(result.aval, "shape", ())
            if any(length < 0 for length in shape):
                raise ValueError(f"{title} makes an array of shape {shape}, but a size cannot be negative")
            if math.prod(shape) > _MOST_ELEMENTS:
                raise ValueError(f"{title} makes an array of shape {shape}, which is too large for any memory")


def reused_key(program: Program, title: str) -> str | None:
    """Say why a program that draws twice from one key is refused. Both draws would be the same random numbers."""
    if not _reuses_key(jaxprs.comparable(program.jaxpr)):
        return None
    return (
        f"{title} uses one random key twice, so those draws are not independent. Give each draw a key of its own, "
        "as in `first, second = jax.random.split(key)`. If you mean to repeat a draw, use `jax.random.clone(key)`."
    )


@lru_cache(maxsize=256)
def _reuses_key(traced: jaxprs.Comparable) -> bool:
    try:
        with jax.debug_key_reuse(True):
            jax.jit(lambda *leaves: jaxpr_as_fun(traced.jaxpr)(*leaves)).trace(*traced.jaxpr.in_avals)
    except Exception as error:  # JAX's check is experimental, and a failure of its own must not stop a study.
        return isinstance(error, jax.errors.KeyReuseError)
    return False


# The values of a jaxpr's arguments, with None for those that are not known before the run: the key and the data.
Known = Sequence[object | None]


def copula_check(jaxpr: ClosedJaxpr) -> Callable[[list[float]], None]:
    """Make the check that a copula would have made of its parameter, had that not been traced.

    A copula labels a traced parameter in the jaxpr. The check computes each labelled value from a scenario's floats,
    which are the jaxpr's last arguments, and builds the copula from it.
    """
    parameters = list(_traced_parameters(jaxpr))

    def check(floats: list[float]) -> None:
        known = [None] * (len(jaxpr.in_avals) - len(floats)) + floats
        for label, compute in parameters:
            with in_float64():
                value = compute(known)
            if value is not None:
                family, name = TRACED_PARAMETERS[label]
                family._check_range(name, np.asarray(value))  # noqa: SLF001

    return check


def _is_label(equation: JaxprEqn) -> bool:
    return equation.primitive.name == "name" and equation.params["name"] in TRACED_PARAMETERS


def _traced_parameters(jaxpr: ClosedJaxpr) -> Iterator[tuple[str, Callable[[Known], object | None]]]:
    """Each labelled parameter, also within the user's jitted functions, with a function that computes it."""
    for equation in jaxpr.eqns:
        if _is_label(equation):
            yield equation.params["name"], _computation_of(equation.invars[0], jaxpr)
        elif equation.primitive.name == "jit" and jaxprs.is_users(equation.params["jaxpr"]):
            inner = list(_traced_parameters(equation.params["jaxpr"]))
            operands = [_computation_of(atom, jaxpr) for atom in equation.invars] if inner else []
            for label, compute in inner:
                yield label, _composed(compute, operands)


def _composed(
    compute: Callable[[Known], object | None], operands: list[Callable[[Known], object | None]]
) -> Callable[[Known], object | None]:
    return lambda known: compute([operand(known) for operand in operands])


def _computation_of(atom: Var | Literal, jaxpr: ClosedJaxpr) -> Callable[[Known], object | None]:
    """A function that runs only the operations that lead to `atom`. It gives None if they need an unknown argument."""
    operations = jaxprs.bare(jaxpr)
    needed = {id(atom)}
    leading: list[JaxprEqn] = []
    for equation in reversed(operations.eqns):
        if any(id(result) in needed for result in equation.outvars):
            leading.insert(0, equation)
            needed.update(map(id, equation.invars))
    part = operations.replace(eqns=leading, outvars=[atom])

    def compute(known: Known) -> object | None:
        for argument, value in zip(operations.invars, known, strict=True):
            if value is None and id(argument) in needed:
                return None
        return jax.core.eval_jaxpr(part, jaxpr.consts, *known)[0]

    return compute
