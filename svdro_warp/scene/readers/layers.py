"""Finds a scene's file, and lays it and its overrides over the files that it extends."""

import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import numpy as np
from ruamel.yaml import YAML

from svdro_warp.scene import limits
from svdro_warp.scene.errors import (
    Key,
    SceneError,
    Sources,
    closest,
    dotted,
    pasted_character,
    suggest,
    within,
)
from svdro_warp.scene.format.schema import FORMAT, USD_SUFFIXES, AssetEntry, BodyEntry
from svdro_warp.scene.format.sections import OneOf
from svdro_warp.scene.format.validation import section_at
from svdro_warp.scene.readers.files import OBJECT_SUFFIXES, other_format, path_from
from svdro_warp.scene.readers.yaml import parse_yaml, read_yaml

Layers = tuple[dict[str, Any], Sources]

# A body that is given one of these loses the other that it inherited.
_RIVALS = {"asset": "shape", "shape": "asset", "mass": "density", "density": "mass"}
# The keys of these mappings are parameter names, which hold a dot.
_BY_PARAMETER = re.compile(r"uncertain|truth\.parameters|events\.\d+\.set")


def shipped_scenes() -> dict[str, Path]:
    """The file of each scene that can be loaded by name, such as "pusht" and "paper/tray"."""
    package = Path(__file__).resolve().parents[2]
    in_wheel = package / "data" / "scenes"
    folder = in_wheel if in_wheel.is_dir() else package.parent / "scenes"
    files = {path.relative_to(folder).with_suffix("").as_posix(): path for path in folder.rglob("*.yaml")}
    return dict(sorted(files.items()))


def find_scene(name: str, folder: Path) -> Path:
    """The file `name` as seen from `folder`, or else the shipped scene of that name."""
    if os.path.isfile(path := path_from(folder, name)):
        return path
    shipped = shipped_scenes()
    if name in shipped:
        return shipped[name]
    what = "a folder" if os.path.isdir(path) else "not a file"
    meant = closest(path.name, (file.name for file in path.parent.glob("*.y*ml")))
    cure = pasted_character(name) or (f"Did you mean '{meant}'?" if meant else suggest(name, shipped))
    raise SceneError(f"'{path}' is {what}, and no shipped scene is called '{name}'. {cure}")


def variant_text(parent: Path, folder: Path, changes: Mapping[str, Any], comment: str) -> str:
    """A scene file for `folder`, which extends the one at `parent`."""
    parent, folder, text = parent.resolve(), folder.resolve(), io.StringIO()
    near = parent.drive == folder.drive
    names = (name for name, path in shipped_scenes().items() if path == parent == find_scene(name, folder))
    name = next(names, Path(os.path.relpath(parent, folder) if near else parent).as_posix())
    yaml: Any = YAML(typ="safe", pure=True)
    yaml.width, yaml.sort_base_mapping_type_on_output = 110, False
    yaml.dump({"format": FORMAT, "extends": name, **changes}, text)
    return f"# {comment}\n{text.getvalue()}"


def read_layers(path: Path, children: tuple[Path, ...] = ()) -> Layers:
    """The file's content merged over all that it extends. `children` are the files that led here."""
    sources = Sources({"": (path, None)})
    if path.suffix.lower() in USD_SUFFIXES:
        from svdro_warp.scene.readers.usd.scene import stage_as_scene

        return stage_as_scene(path), sources
    if path.suffix.lower() in OBJECT_SUFFIXES:
        return {"format": FORMAT, "bodies": {"model": {"asset": str(path.resolve())}}}, sources
    if other := other_format(path):
        raise SceneError(other, path)
    try:
        return _over_its_parents(*read_yaml(path), path, children)
    except SceneError as error:
        if error.file != path or error.key or path.suffix.lower() in (".yaml", ".yml", ".json"):
            raise
        cure = "If it is an object, give it its format's suffix, such as .obj or .usda."
        raise SceneError(f"{error.message} {cure}", path, error.line) from None


def mapping_layers(scene: Mapping[str, Any], path: Path) -> Layers:
    """As `read_layers`, for a scene that is taken to be written at `path`."""
    with within(path):
        data = _plain(scene, limits.NESTING)
    return _over_its_parents(data, Sources({"": (path, None)}), path, ())


def _over_its_parents(data: Any, written: Sources, path: Path, children: tuple[Path, ...]) -> Layers:
    if not isinstance(data, dict):
        pasted = pasted_character(data) if isinstance(data, str) else None
        cure = pasted or "A scene file starts with `format: 1` and has `bodies:`."
        raise SceneError(f"is not a scene. {cure}", path)
    version = data.get("format")
    if isinstance(version, int | float) and version > FORMAT:
        message = f"the file is in format {version}, newer than this version reads ({FORMAT})."
        raise written.error("format", f"{message} Upgrade svdro_warp.")
    base: dict[str, Any] = {}
    sources = Sources()
    if (name := data.pop("extends", None)) is not None:
        chain = (*children, path.resolve())
        with written.locating(), within(key="extends"):
            parent = _parent(name, chain)
        base, sources = read_layers(parent, chain)
    return _merge(base, data, (), sources, written), sources


def _parent(name: Any, chain: tuple[Path, ...]) -> Path:
    if not isinstance(name, str):
        raise SceneError("must be one path, or the name of a shipped scene.")
    parent = find_scene(name, chain[-1].parent).resolve()
    if parent in chain:
        cycle = " -> ".join(path.name for path in (*chain[chain.index(parent) :], parent))
        raise SceneError(f"makes a cycle: {cycle}. Remove one of these links.")
    if len(chain) > limits.EXTENDS_DEPTH:
        raise SceneError(f"is over {limits.EXTENDS_DEPTH} files deep, the limit. Merge some.")
    return parent


def _merge(base: Any, new: Any, key: Key, sources: Sources, written: Sources) -> Any:
    """`new` laid over `base`. Its places, which are in `written`, are copied into `sources`."""
    base = _spelt_out(base, key, sources)
    sources.places[dotted(key)] = written.place(dotted(key))
    if isinstance(new, list):
        return [_merge(None, item, (*key, index), sources, written) for index, item in enumerate(new)]
    if not isinstance(new, dict):
        return new
    merged = _inherited(base, new, key) if isinstance(base, dict) else {}
    section = section_at(key)
    for name, value in new.items():
        field = section.model_fields.get(name) if section else None
        if value is not None or _null_is_a_value(field) or (section and not field):
            merged[name] = _merge(merged.get(name), value, (*key, name), sources, written)
        elif name in merged or field:
            merged.pop(name, None)
        else:
            cure = suggest(name, merged) if merged else "Give it a value."
            raise written.error(dotted((*key, name)), f"is empty, and there is no such key to remove. {cure}")
    return merged


def _spelt_out(value: Any, key: Key, sources: Sources) -> Any:
    """`asset: PATH` as `asset: {path: PATH}`, so that more keys can be merged into it."""
    if isinstance(value, str) and section_at(key) is AssetEntry:
        sources.places[dotted((*key, "path"))] = sources.place(dotted(key))
        return {"path": value}
    return value


def _null_is_a_value(field: Any) -> bool:
    """True of a key such as a noise's `velocity`, where null says something other than the default."""
    return field is not None and field.default is not None and type(None) in get_args(field.annotation)


def _inherited(base: dict[str, Any], new: dict[str, Any], key: Key) -> dict[str, Any]:
    """What is left of `base` once `new` has displaced the keys that contradict it."""
    section = section_at(key)
    given = {name for name, value in new.items() if value is not None}
    if section and issubclass(section, OneOf) and given.intersection(section.kinds) - set(base):
        return {}
    displaced = {_RIVALS.get(name) for name in given} - given if section is BodyEntry else set()
    return {name: value for name, value in base.items() if name not in displaced}


def parse_override(text: str) -> tuple[str, Any]:
    """Split `KEY=VALUE` from a command line. The value is YAML: `0.5`, `mpc`, `[0, 1]`, `null`."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise SceneError(f"the override '{text}' must be KEY=VALUE, such as controller.samples=96.")
    try:
        return key, parse_yaml(value)[0]
    except SceneError as error:
        raise SceneError(f"the override's value {error.message}", key=key) from None


def apply_override(data: dict[str, Any], sources: Sources, key: str, value: Any) -> dict[str, Any]:
    """`data` with `value` merged in at a dotted key, as an extending file would do it."""
    written = Sources({"": sources.place(""), str(key): (None, None)})
    parts = re.sub(r"\[(\d+)\]", r".\1", str(key)).split(".")
    with written.locating(), within(key=str(key)):
        if not all(parts) or len(parts) > limits.NESTING or parts[0] == "extends":
            raise SceneError("is not a key that can be overridden. Write one like controller.samples.")
        plain = _plain(value, limits.NESTING)
    written.places[dotted(tuple(parts))] = (None, None)
    return _set(data, parts, plain, (), sources, written)


def _set(base: Any, parts: list[str], value: Any, key: Key, sources: Sources, written: Sources) -> Any:
    if isinstance(base, list):
        index = int(parts[0]) if re.fullmatch(r"[0-9]{1,9}", parts[0]) else -1
        if not 0 <= index <= len(base):
            message = f"{dotted(key)} is a list of {len(base)}. Give an index from 0; {len(base)} appends."
            raise written.error(dotted((*key, *parts)), message)
        old, here = base[index] if index < len(base) else None, (*key, index)
        if parts[1:]:
            items = [_set(old, parts[1:], value, here, sources, written)]
        else:
            items = [] if value is None else [_merge(old, value, here, sources, written)]
        return [*base[:index], *items, *base[index + 1 :]]
    width = 2 if _BY_PARAMETER.fullmatch(dotted(key)) else 1
    name, rest = ".".join(parts[:width]), parts[width:]
    if not isinstance(base := _spelt_out(base, key, sources), dict):
        base, sources.places[dotted(key)] = {}, (None, None)
    if rest:
        kept = _inherited(base, {name: True}, key)
        return kept | {name: _set(kept.get(name), rest, value, (*key, name), sources, written)}
    place = sources.place(dotted(key))
    merged = _merge(base, {name: value}, key, sources, written)
    sources.places[dotted(key)] = place
    return merged


def _plain(value: Any, depth: int) -> Any:
    """A Python value as the lists, dicts and scalars that YAML would give."""
    if depth == 0:
        raise SceneError(f"a value is nested more than {limits.NESTING} deep, the limit.")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(item, depth - 1) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, depth - 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise SceneError(f"a value cannot be a {type(value).__name__}. Give a number, text, a list or a dict.")
