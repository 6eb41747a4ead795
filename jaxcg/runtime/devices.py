"""The devices that the caller has chosen."""

from functools import cache

import jax
import numpy as np

from jaxcg.forks import check_not_forked


def chosen_devices() -> list[jax.Device]:
    """The device that `jax.default_device` names, or all local ones of the platform that it names or JAX prefers."""
    check_not_forked()
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


@cache
def check_float64(device: jax.Device) -> None:
    """Refuse a device that lacks float64, as Apple's GPUs do, or that only pretends to have it."""
    if device.platform == "cpu":
        return
    try:
        works = float(jax.device_put(np.float64(1e300), device) * (1 + 2.0**-50)) == 1e300 * (1 + 2.0**-50)
    except (RuntimeError, TypeError, ValueError) as error:
        works = False
        cause = f" ({str(error).splitlines()[0]})"
    else:
        cause = ""
    if not works:
        raise ValueError(
            f"jaxcg computes in float64, which fails on JAX's default device, {device.device_kind}{cause}. "
            "Set JAX_PLATFORMS=cpu to use the CPU; jaxcg.core also works in float32."
        )
