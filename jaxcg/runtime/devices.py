"""The devices that the caller has chosen."""

from typing import Any

import jax

from jaxcg.runtime.forks import check_not_forked


def chosen_devices() -> list[Any]:
    """The device that `jax.default_device` names, or all local ones of the platform that it names or JAX prefers."""
    check_not_forked()
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]
