"""Which device a call computes on."""

from contextlib import AbstractContextManager
from typing import Any

import jax

from jtcell.core.support.checks import InputError, check_name
from jtcell.core.support.forks import check_not_forked

KINDS = ("cpu", "gpu", "tpu")
_PROCESSORS = ("cpu",)  # the platforms that are no accelerators


def is_accelerator(device: Any) -> bool:
    return device.platform not in _PROCESSORS


def current_device() -> Any:
    """Where JAX puts new work on this thread."""
    return jax.device_put(0).device


def devices_for(choice: Any) -> list[Any]:
    """Those that a `device` argument names. By default `jax.default_device`, or else all of JAX's own."""
    check_not_forked()
    choice = jax.config.values["jax_default_device"] if choice is None else choice
    if isinstance(choice, jax.Device):
        return [choice]
    if choice is None:
        return jax.local_devices()
    if not isinstance(choice, str):
        raise InputError(f"device must be 'cpu', 'gpu' or a JAX device, not {choice!r}.")
    check_name("device", choice, KINDS)
    try:
        return jax.local_devices(backend=choice)
    except RuntimeError:
        raise InputError(
            f"device is {choice!r}, but JAX has none here, and computes on {jax.default_backend()!r}. Check "
            "that JAX was installed for that device, and that JAX_PLATFORMS allows it."
        ) from None


def device_for_one_run(choice: Any) -> Any:
    """The CPU, unless the user has chosen. One run has too little work in each kernel for a GPU."""
    if choice is None and jax.config.values["jax_default_device"] is None:
        try:
            return devices_for("cpu")[0]
        except InputError:
            pass
    return devices_for(choice)[0]


def full_precision_products() -> AbstractContextManager[Any]:
    """Unless the user has chosen otherwise. Many GPUs would keep only 10 bits of each float32 factor."""
    return jax.default_matmul_precision(jax.config.values["jax_default_matmul_precision"] or "highest")
