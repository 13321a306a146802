"""A digest of what a scene means, for telling whether two results came from the same settings."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from svdro_warp.scene.model import Scene

# Where a scene is kept and how it looks do not change a trial.
_LEFT_OUT = {"path", "sources", "visuals", "color"}


def fingerprint(scene: Scene) -> str:
    """16 hex digits that change with any setting or geometry, but not with paths, comments or colours."""
    text = json.dumps(_content(dataclasses.replace(scene, name="")))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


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
