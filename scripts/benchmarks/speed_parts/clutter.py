"""Scenes at the default settings in which a finger pushes through clutter, a scan or a door."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from validation.rigs import box, make_scene

from svdro_warp.scene import Scene

from .workloads import OpenLoop

STEPS = 200
_SPEED = 0.25  # m/s
_FINGER = {
    "shape": {"sphere": {"radius": 0.01}},
    "mass": 2.0,
    "friction": 0.3,
    "free": ["x", "y"],
    "force_limit": {"x": 10, "y": 10},
}
_L = [box(0.09, 0.03, 0.03, position=[0, -0.02, 0]), box(0.03, 0.06, 0.03, position=[-0.03, 0.025, 0])]
_PLACES = ((0.0, 0.0, 0.3), (0.115, 0.05, 2.0), (0.12, -0.07, 3.6), (0.235, 0.0, 5.1))  # x, y, yaw


def pushed(objects: dict[str, Any], height: float, distance: float) -> Scene:
    """The first object is the one whose error is measured."""
    finger = _FINGER | {"position": [-distance, 0, height]}
    task = {"goals": [{"body": next(iter(objects)), "position": [0.2, 0]}]}
    return make_scene(objects | {"finger": finger}, ground={"friction": 0.4}, task=task)


def _as_mesh(shape: dict[str, Any]) -> dict[str, Any]:
    corners = np.array(list(product((-0.5, 0.5), repeat=3))) * shape["box"]["size"] + shape["position"]
    return {"mesh": {"vertices": corners.tolist()}}


def four_pieces(*, meshes: bool = False) -> Scene:
    pieces = {
        f"piece{k}": {
            "shape": list(map(_as_mesh, _L)) if meshes else _L,
            "mass": 0.1,
            "position": [x, y, 0.015],
            "orientation": [0, 0, np.sin(yaw / 2), np.cos(yaw / 2)],
        }
        for k, (x, y, yaw) in enumerate(_PLACES)
    }
    return pushed(pieces, 0.015, 0.085)


def scan(path: Path) -> Scene:
    """The mesh lies on its broadest side."""
    body = {"asset": {"path": str(path.resolve()), "frame": "resting"}, "mass": 0.3}
    return pushed({"scan": body}, 0.015, 0.14)


def door() -> Scene:
    """The panel of `arm_door`, with friction that the finger can just about overcome."""
    hinge = {"hinge": [0, 0, 1], "at": [0, -0.15, 0], "friction": 0.2}
    panel = {"shape": box(0.02, 0.3, 0.12), "mass": 1.0, "position": [0, -0.05, 0.07], "joint": hinge}
    return pushed({"door": panel}, 0.07, 0.04)


def strokes(scene: Scene, count: int) -> OpenLoop:
    """The finger comes in at an arm's speed, with a steady force, each time along another line."""
    rng = np.random.default_rng(0)
    starts = np.tile(scene.initial_state(), (count, 1, 1))
    heading = rng.uniform(-0.2, 0.2, count)
    direction = np.column_stack([np.cos(heading), np.sin(heading)])
    starts[:, -1, 1] = rng.uniform(-0.02, 0.02, count)
    starts[:, -1, 7:9] = _SPEED * direction
    forces = direction * rng.uniform(0.7, 1.3, (count, 1))
    return OpenLoop(scene, starts, np.repeat(forces[:, None], STEPS, axis=1), np.zeros((count, 0)))
