"""Which device a call computes on."""

from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import jax

from jtcell.core.support.checks import InputError, check_name
from jtcell.core.support.forks import check_not_forked

KINDS = ("cpu", "gpu", "tpu")
_PROCESSORS = ("cpu",)  # the platforms that are no accelerators


class Place(NamedTuple):
    """A device in a form that can be copied and pickled."""

    platform: str
    number: int

    @property
    def device(self) -> Any:
        return next(each for each in devices_for(self.platform) if each.id == self.number)


def check_kind(choice: Any) -> None:
    if not isinstance(choice, str):
        raise InputError(f"device must be 'cpu', 'gpu' or a JAX device, not {choice!r}.")
    check_name("device", choice, KINDS)


def is_accelerator(device: Any) -> bool:
    return device.platform not in _PROCESSORS


def accelerator_count(devices: list[Any]) -> int:
    return sum(map(is_accelerator, devices))


def current_device() -> Any:
    """Where JAX puts new work on this thread."""
    return jax.device_put(0).device


def default_choice() -> Any:
    """What `jax.default_device` has set on this thread, if anything."""
    return jax.config.values["jax_default_device"]


def devices_for(choice: Any) -> list[Any]:
    """Those that a `device` argument names. By default `jax.default_device`, or else all of JAX's own."""
    check_not_forked()
    choice = default_choice() if choice is None else choice
    if isinstance(choice, jax.Device):
        return [choice]
    if choice is None:
        return jax.local_devices()
    check_kind(choice)
    try:
        return jax.local_devices(backend=choice)
    except RuntimeError:
        raise InputError(
            f"device is {choice!r}, but JAX has none here, and computes on {jax.default_backend()!r}. Check "
            "that JAX was installed for that device, and that JAX_PLATFORMS allows it."
        ) from None


def place_for_one_run(choice: Any) -> Place:
    """The CPU, unless the user has chosen. One run has too little work in each kernel for a GPU."""
    try:
        device = devices_for(choice if choice is not None else default_choice() or "cpu")[0]
    except InputError:
        if choice is not None:
            raise
        device = devices_for(None)[0]  # JAX_PLATFORMS has left out the CPU
    return Place(device.platform, device.id)


def full_precision_products() -> AbstractContextManager[Any]:
    """Unless the user has chosen otherwise. Many GPUs would keep only 10 bits of each float32 factor."""
    return jax.default_matmul_precision(jax.config.values["jax_default_matmul_precision"] or "highest")
