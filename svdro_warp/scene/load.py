"""From a name or a path to a `Scene`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from svdro_warp.scene.bodies import build_bodies
from svdro_warp.scene.checks import check_scene
from svdro_warp.scene.contacts import build_contacts
from svdro_warp.scene.format.validation import validate
from svdro_warp.scene.joint_goals import with_joint_goals
from svdro_warp.scene.model import Scene
from svdro_warp.scene.readers.layers import (
    apply_override,
    find_scene,
    mapping_layers,
    read_layers,
    shipped_scenes,
)
from svdro_warp.scene.supports import with_evident_failures


def load_scene(
    name_or_path: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Scene:
    """Load a shipped scene by name, a YAML scene file, a whole UsdPhysics stage, or a dict.

    A dict holds what a scene file would, and its paths are relative to the working folder.
    `overrides` maps dotted keys to values, as in `{"controller.method": "mpc", "task.goals.0.yaw": 1.0}`.
    Anything wrong with the scene raises `SceneError`, with the file, line and key.
    """
    if isinstance(name_or_path, Mapping):
        path = Path("<dict>").resolve()
        data, sources = mapping_layers(name_or_path, path)
    else:
        path = find_scene(os.fspath(name_or_path), Path())
        data, sources = read_layers(path)
    for key, value in (overrides or {}).items():
        data = apply_override(data, sources, key, value)
    file = validate(data, sources)
    bodies, frictions = build_bodies(file.bodies, sources)
    shipped_names = {shipped: name for name, shipped in shipped_scenes().items()}
    scene = Scene(
        name=shipped_names.get(path.resolve(), path.stem),
        path=path.resolve(),
        dt=file.physics.dt,
        gravity=file.physics.gravity,
        iterations=file.physics.iterations,
        has_ground=file.ground is not None,
        bodies=bodies,
        contacts=build_contacts(file, bodies, frictions, sources),
        uncertain=file.uncertain,
        truth=file.truth,
        seed=file.seed,
        task=with_joint_goals(file.task, bodies, sources),
        sensor=file.sensor,
        events=file.events,
        controller=file.controller,
        sources=sources,
        arms=file.arms,
        ros=file.ros,
        physics_given=tuple(sorted(file.physics.model_fields_set)),
    )
    check_scene(scene)
    return with_evident_failures(scene)
