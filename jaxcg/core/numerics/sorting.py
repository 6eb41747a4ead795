"""Sorting by a time and a small code. On a CPU, XLA sorts one array of integers four times as fast as two arrays."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcg.core.numerics.loops import batch_max, take
from jaxcg.core.numerics.schedule import streams

_MOST_PACKED = 2**14  # among more times, two would too often agree in the bits that are left


def sort_coded(time: Array, code: Array, n_codes: int, stratum: Array | None = None) -> tuple[Array, ...]:
    """Sort the arrays by time, and at a tie by the code, which must be below `n_codes`.

    With a `stratum` for each row, they are sorted by that first, and it comes back as the first array.
    """
    columns = (time, code) if stratum is None else (stratum, time, code)

    def plainly() -> tuple[Array, ...]:
        return tuple(lax.sort(columns, num_keys=len(columns), is_stable=False))

    if time.dtype != jnp.float64 or len(time) > _MOST_PACKED or not streams():
        return plainly()
    # Times that are not negative sort as their bits do. The stratum pushes in before those bits, and the code and the
    # row replace the last ones, so one integer holds all. If the lost bits mattered, the result is out of order, and
    # the plain sort is used.
    bits = lax.bitcast_convert_type(lax.stop_gradient(time + 0), jnp.int64)
    if stratum is not None:
        number = stratum.astype(jnp.int64)
        stratum_bits = 64 - lax.clz(number.max())
        bits = number << (63 - stratum_bits) | bits >> stratum_bits
    row_bits = len(time).bit_length()
    low_bits = row_bits + n_codes.bit_length()
    packed = bits >> low_bits << low_bits | code.astype(jnp.int64) << row_bits | jnp.arange(len(time))
    order = lax.sort(packed, is_stable=False) & (2**row_bits - 1)
    found = tuple(take(column, order) for column in columns)
    # Two neighbours are in order if the first column in which they differ rises, or if they differ in none.
    in_order = jnp.array(True)
    for column in reversed(found):
        in_order = (column[:-1] < column[1:]) | (column[:-1] == column[1:]) & in_order
    return lax.cond(batch_max(~in_order.all()), plainly, lambda: found)
