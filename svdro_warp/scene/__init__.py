"""YAML and USD in, a validated and immutable `Scene` out. Nothing here imports Warp."""

from svdro_warp.scene.errors import SceneError, suggest
from svdro_warp.scene.fingerprint import fingerprint
from svdro_warp.scene.load import load_scene
from svdro_warp.scene.model import Scene
from svdro_warp.scene.readers.layers import parse_override, shipped_scenes

__all__ = ["Scene", "SceneError", "fingerprint", "load_scene", "parse_override", "shipped_scenes", "suggest"]
