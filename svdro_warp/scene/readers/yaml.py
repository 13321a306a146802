"""Reads YAML 1.2 into plain data, noting the line of every key."""

import itertools
import re
import warnings
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, ScalarNode
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from svdro_warp.scene import limits
from svdro_warp.scene.errors import Key, Place, SceneError, Sources, dotted, pasted_character
from svdro_warp.scene.readers.files import decoded, first_bytes

_CURES = {
    "\t": "Use spaces, not tabs.",
    "```": "Remove the Markdown fence.",
    "undefined alias": "Give it an anchor, &name, above it in the same file.",
}
_TOO_DEEP = f"is nested more than {limits.NESTING} deep, the limit. Flatten it."
_COMMENT = re.compile(r"(^|[ \t])#.*")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_NUMBER = re.compile(r"[-+]?(\d[\d_]*\.?[\d_]*|\.\d+)(e[-+]?\d+)?|[-+]?\.(inf|nan)", re.ASCII)


def read_yaml(path: Path) -> tuple[Any, Sources]:
    """The content of a file, and where each of its keys stands."""
    raw = first_bytes(path, limits.FILE_BYTES + 1)
    if len(raw) > limits.FILE_BYTES:
        message = f"is over {limits.FILE_BYTES // 1024} KiB, the limit. Move large meshes into an asset."
        raise SceneError(message, path)
    try:
        return parse_yaml(re.sub(r"\r+\n?", "\n", decoded(raw)), path)
    except UnicodeDecodeError as error:
        message = f"byte 0x{error.object[error.start]:02x} is not valid Unicode text. Save the file as UTF-8."
        raise SceneError(message, path, raw.count(b"\n", 0, error.start) + 1) from None


def parse_yaml(text: str, path: Path | None = None) -> tuple[Any, Sources]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of an anchor that is defined again, as YAML allows
            roots = [root for root in YAML(typ="safe", pure=True).compose_all(text) if root.value != ""]
    except RecursionError:
        raise SceneError(_TOO_DEEP, path) from None
    except MarkedYAMLError as error:
        raise _syntax_error(error, text, path) from None
    except (YAMLError, AssertionError, OverflowError, ValueError) as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise SceneError(f"is not YAML text: {str(error).splitlines()[0]}.", path, line) from None
    builder = _Builder(path)
    if len(roots) > 1:
        raise builder.error(roots[1], (), "this is in a second document. Keep one scene in a file.")
    return builder.value(roots[0], ()) if roots else None, Sources(builder.places)


def _syntax_error(error: MarkedYAMLError, text: str, path: Path | None) -> SceneError:
    mark = error.problem_mark or error.context_mark
    context = f" ({error.context} on line {error.context_mark.line + 1})" if error.context_mark else ""
    lines = text.split("\n")[: mark.line + 1]
    nearby = "\n".join([*lines[(error.context_mark or mark).line :], str(error.problem)])
    # The parser may only stumble some lines after a character that is not what it seems.
    for number in range(len(lines), 0, -1):
        written = _COMMENT.sub("", lines[number - 1])
        if (pasted := pasted_character(written)) and (number >= mark.line or not written.isprintable()):
            return SceneError(f"this line is not valid YAML. {pasted}", path, number)
    cures = (cure for sign, cure in _CURES.items() if sign in nearby)
    cure = next(cures, "Check the indentation, brackets and quotes.")
    return SceneError(f"is not valid YAML: {error.problem}{context}. {cure}", path, mark.line + 1)


def _scalar(text: str) -> Any:
    """An unquoted value, in which `1e-4` is a number and `y` and `no` are text."""
    word = text.lower()
    if word in _WORDS:
        return _WORDS[word]
    if not _NUMBER.fullmatch(word):
        return text
    number = float(word.replace("_", "").replace(".inf", "inf").replace(".nan", "nan"))
    return int(number) if word.lstrip("+-").replace("_", "").isdigit() and abs(number) < 2**53 else number


class _Builder:
    """Turns nodes into data. It counts them as it goes, since a few aliases can stand for billions."""

    def __init__(self, path: Path | None):
        self.path, self.count = path, itertools.count(1)
        self.places: dict[str, Place] = {"": (path, None)}

    def error(self, node: Any, key: Key, message: str) -> SceneError:
        return SceneError(message, self.path, node.start_mark.line + 1, dotted(key))

    def value(self, node: Any, key: Key) -> Any:
        self.places.setdefault(dotted(key), (self.path, node.start_mark.line + 1))
        if len(key) > limits.NESTING:
            raise self.error(node, key[:3], _TOO_DEEP)
        if next(self.count) > limits.VALUES:
            cure = "Use fewer values or aliases."
            raise self.error(
                node, key, f"the file expands to over {limits.VALUES:,} values, the limit. {cure}"
            )
        if node.ctag.handle or not node.tag.startswith("tag:yaml.org"):
            raise self.error(node, key, f"the tag {node.tag} is not supported. Remove it, or quote the text.")
        if isinstance(node, ScalarNode):
            return node.value if node.style else _scalar(node.value)
        if isinstance(node, MappingNode):
            return self.mapping(node, key)
        return [self.value(item, (*key, index)) for index, item in enumerate(node.value)]

    def mapping(self, node: Any, key: Key) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for label, item in node.value:
            if not isinstance(label, ScalarNode):
                raise self.error(label, key, "a key must be plain text. Check the brackets.")
            name, here = label.value, (*key, label.value)  # Keys stay text: a body may be called 1 or null.
            if not name.isprintable() and (pasted := pasted_character(name)):
                raise self.error(label, key, f"the key {name!r} has an invisible character. {pasted}")
            _, first = self.places.setdefault(dotted(here), (self.path, label.start_mark.line + 1))
            if name in entries:
                raise self.error(label, here, f"is given twice, first on line {first}. Remove or rename one.")
            entries[name] = self.value(item, here)
        merged = entries.pop("<<", [])
        for parent in merged if isinstance(merged, list) else [merged]:
            if not isinstance(parent, dict):
                raise self.error(node, key, "`<<` takes a mapping, as in `<<: *anchor`.")
            entries = parent | entries
        return entries
