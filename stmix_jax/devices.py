"""The devices that there are, and the JAX settings of a fit."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

import jax

from .errors import InputError

Devices: TypeAlias = str | jax.Device | Sequence[jax.Device] | None


@contextmanager
def sampling_precision() -> Iterator[None]:
    """float64 on, and full-precision matrix products on GPUs, for this thread only."""
    with jax.enable_x64(True), jax.default_matmul_precision("highest"):
        yield


def find_devices(device: Devices) -> tuple[jax.Device, ...]:
    if device is None or isinstance(device, str):
        try:
            return tuple(jax.devices(device))
        except RuntimeError as error:
            raise InputError.of("no-such-device", device=device) from error
    devices = tuple(device) if isinstance(device, Sequence) else (device,)
    if not devices or not all(isinstance(each, jax.Device) for each in devices):
        raise InputError.of("unusable-device", device=device)
    return devices
