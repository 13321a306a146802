"""A digest of what a scene means, for telling whether two results came from the same settings."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from svdro_warp.scene.model import Scene
from svdro_warp.scene.readers.files import XML_SUFFIXES, path_from
from svdro_warp.scene.readers.xml import mesh_file, read_xml

# Where a scene is kept, how it looks, its topics and which seed it suggests do not change a trial.
_LEFT_OUT = {"path", "sources", "visuals", "color", "seed", "ros"}
_FILES, _FOLDERS = ("file", "filename"), ("meshdir", "assetdir", "texturedir")  # attributes in a model


def fingerprint(scene: Scene) -> str:
    """16 hex digits that change with any setting or geometry, but not with paths, comments or colours."""
    content = _content(dataclasses.replace(scene, name="", physics_given=()))
    for name, arm in scene.arms.items():
        if not arm.model.startswith("package://"):  # That names a model, and not a place.
            written_in, _ = scene.sources.place(f"arms.{name}.model")
            folder = written_in.resolve().parent if written_in else Path()
            content["arms"][name]["model"] = _model_digest(
                path_from(folder, arm.model.removeprefix("file://"))
            )
    if scene.task:
        # Here a setting that is left out is chosen automatically, and may differ from its default.
        content["written"] = sorted(scene.controller.model_fields_set), scene.physics_given
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def _model_digest(model: Path) -> str:
    """Of a URDF or MJCF file, the files that it names, and the URDF beside it that limits its joints."""
    digest, files, folders = hashlib.sha256(), [model, model.with_suffix(".urdf")], [model.parent]
    for index, file in enumerate(files):
        if file in files[:index] or not os.path.isfile(file):
            continue
        if file.suffix.lower() not in XML_SUFFIXES:
            digest.update(file.read_bytes())
            continue
        elements = list(read_xml(file).iter())
        folders += [
            path_from(model.parent, e.attrib[key]) for e in elements for key in _FOLDERS if key in e.attrib
        ]
        for element in elements:
            settings = sorted(item for item in element.items() if item[0] not in (*_FOLDERS, *_FILES))
            digest.update(repr((element.tag, len(element), settings)).encode())
            files += [
                mesh_file(element.attrib[key], folder)
                for key in _FILES
                if key in element.attrib
                for folder in folders
            ]
    return digest.hexdigest()


def _content(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name not in _LEFT_OUT]
        return {name: _content(getattr(value, name)) for name in names}
    if isinstance(value, BaseModel | Mapping):
        return {key: _content(item) for key, item in dict(value).items()}
    if isinstance(value, tuple | list):
        return [_content(item) for item in value]
    if isinstance(value, float):
        # Computed inertias differ between machines in their last bits.
        return float(f"{value:.10g}") if abs(value) > 1e-15 else 0.0
    return value
