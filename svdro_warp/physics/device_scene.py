"""What every batch of rollouts of one scene shares."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import warp as wp

from svdro_warp.physics.copying import Copyable
from svdro_warp.physics.startup import start_warp_quietly
from svdro_warp.physics.tables import Tables
from svdro_warp.physics.variant import Variant
from svdro_warp.scene.edit import is_size
from svdro_warp.scene.model import Scene

_OPTIONAL = ("restitution", "rolling_friction", "torsional_friction", "creep_speed")


def find_device(name: Any) -> wp.Device:
    start_warp_quietly()
    try:
        return wp.get_device(name)
    except (ValueError, RuntimeError):
        known = ", ".join(str(device) for device in wp.get_devices())
        raise ValueError(f"device: {name!r} is not available. Expected one of: {known}.") from None


class DeviceScene(Copyable):
    """A scene as the kernels read it, on a device, in `wp.float32` or `wp.float64`.

    `variant` replaces the memory layout that the device would get, for tests and benchmarks.
    """

    def __init__(
        self, scene: Scene, device: Any = "cpu", dtype: type = wp.float32, *, variant: Variant | None = None
    ) -> None:
        if not isinstance(scene, Scene):
            raise TypeError(f"scene: expected a Scene from load_scene; got {type(scene).__name__}.")
        if dtype not in (wp.float32, wp.float64):
            raise TypeError(f"dtype: expected wp.float32 or wp.float64; got {dtype}.")
        self.scene, self.device, self.dtype = scene, find_device(device), dtype
        self.variant = variant or Variant.for_device(self.device, dtype)
        self.variant = self.variant_for(scene.uncertain)
        self.tables = Tables(scene, self.variant.bits, self.device)

    def variant_for(self, parameters: Iterable[str]) -> Variant:
        """For rollouts that are given these parameters."""
        extended = (
            any(body.joint for body in self.scene.bodies)
            or any(getattr(pair, key) for pair in self.scene.contacts for key in _OPTIONAL)
            or any(is_size(name) or name.endswith(_OPTIONAL) for name in parameters)
        )
        return replace(self.variant, extended=True) if extended else self.variant
