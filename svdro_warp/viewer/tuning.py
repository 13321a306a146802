"""A scene with the page's settings, and the scene file that holds them."""

import io
import itertools
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from svdro_warp.experiment.results.files import write_text
from svdro_warp.scene import Scene, shipped_scenes
from svdro_warp.scene.format.schema import FORMAT
from svdro_warp.scene.readers.layers import apply_override, read_layers


def with_task(scene: Scene, **keys: Any) -> Scene:
    assert scene.task is not None
    return replace(scene, task=scene.task.model_copy(update=keys))


def with_controller(scene: Scene, **keys: Any) -> Scene:
    return replace(scene, controller=scene.controller.model_copy(update=keys))


def with_truth(scene: Scene, parameters: Mapping[str, Any]) -> Scene:
    return replace(scene, truth=scene.truth.model_copy(update={"parameters": dict(parameters)}))


def save_scene(tuned: Scene, loaded: Scene, overrides: Mapping[str, Any], seed: int) -> Path:
    """Write a new file that extends `loaded`'s, which was read with `overrides`, and loads as `tuned`.

    It goes into the working folder, because that is what a path among the overrides is relative to.
    """
    data, sources = read_layers(loaded.path)
    for key, value in [*overrides.items(), *_changes(loaded, tuned).items(), ("seed", seed)]:
        data = apply_override(data, sources, key, value)
    content = {"format": FORMAT, "extends": _name_of(loaded)} | _difference(read_layers(loaded.path)[0], data)
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.width, yaml.sort_base_mapping_type_on_output = 110, False  # type: ignore[assignment]
    yaml.dump(content, text)
    endings = ("" if number == 1 else f"-{number}" for number in itertools.count(1))
    paths = (Path(f"{loaded.path.stem}-tuned{ending}.yaml") for ending in endings)
    path = next(path for path in paths if not os.path.lexists(path))
    write_text(path, f"# Saved from the live page.\n{text.getvalue()}")
    return path


def _changes(loaded: Scene, tuned: Scene) -> dict[str, Any]:
    before, after = _sections(loaded), _sections(tuned)
    return {key: value for key, value in after.items() if value != before[key]}


def _sections(scene: Scene) -> dict[str, Any]:
    """Those that the page can change, as a file would have them."""
    assert scene.task is not None
    task = scene.task.model_dump(mode="json", exclude_unset=True)
    return {
        "task.goals": task["goals"],
        "task.costs": task.get("costs"),
        "truth": scene.truth.model_dump(mode="json", exclude_unset=True),
        "controller": scene.controller.model_dump(mode="json", exclude_unset=True),
    }


def _difference(base: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """What a file must say to turn `base` into `new`. A null removes a key."""
    difference: dict[str, Any] = {key: None for key in base if key not in new}
    for key, value in new.items():
        if key not in base or value != base[key]:
            is_nested = isinstance(value, dict) and isinstance(base.get(key), dict)
            difference[key] = _difference(base[key], value) if is_nested else value
    return difference


def _name_of(scene: Scene) -> str:
    if shipped_scenes().get(scene.name) == scene.path and not os.path.isfile(scene.name):
        return scene.name
    is_near = scene.path.is_relative_to(Path.cwd().resolve())
    return (scene.path.relative_to(Path.cwd().resolve()) if is_near else scene.path).as_posix()
