"""Reads YAML 1.2 into plain data, noting the line of every key.

The data is built from the parser's events, so limits on nesting and aliases apply before anything grows.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from svdro_warp.scene import limits
from svdro_warp.scene.errors import Key, SceneError, Sources, dotted, pasted_character
from svdro_warp.scene.readers.files import decoded, disguised_format

_CURES = {
    "\t": "Use spaces, not tabs.",
    "```": "Remove the Markdown fence.",
}
_COMMENT = re.compile(r"(^|[ \t])#.*")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_NUMBER = re.compile(r"[-+]?(\d[\d_]*\.?[\d_]*|\.\d+)(e[-+]?\d+)?|[-+]?\.(inf|nan)", re.ASCII)


class _Node(NamedTuple):
    line: int
    value: Any  # a scalar, or a list or dict of nodes
    size: int = 1
    depth: int = 0


def read_yaml(path: Path) -> tuple[Any, Sources]:
    """The content of a file, and where each of its keys stands."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise SceneError(f"cannot be read: {error.strerror}.", path) from None
    if other := disguised_format(raw):
        raise SceneError(f"is {other}, and not a YAML scene. Give the file its usual suffix.", path)
    if len(raw) > limits.FILE_BYTES:
        message = f"is over {limits.FILE_BYTES // 1024} KiB, the limit. Move large meshes into an asset."
        raise SceneError(message, path)
    return parse_yaml(_decode(raw, path), path)


def parse_yaml(text: str, path: Path | None = None) -> tuple[Any, Sources]:
    try:
        root = _Builder(text, path).document()
    except MarkedYAMLError as error:
        raise _syntax_error(error, text, path) from None
    except (YAMLError, AssertionError, OverflowError, ValueError) as error:
        if isinstance(error, SceneError):
            raise
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise SceneError(f"is not YAML text: {str(error).splitlines()[0]}.", path, line) from None
    sources = Sources()
    data = _unfold(root, (), path, sources)
    sources.places[""] = (path, None)
    return data, sources


def _decode(raw: bytes, path: Path) -> str:
    try:
        return re.sub(r"\r+\n?", "\n", decoded(raw))
    except UnicodeDecodeError as error:
        message = f"byte 0x{error.object[error.start]:02x} is not valid Unicode text. Save the file as UTF-8."
        raise SceneError(message, path, raw.count(b"\n", 0, error.start) + 1) from None


def _syntax_error(error: MarkedYAMLError, text: str, path: Path | None) -> SceneError:
    mark = error.problem_mark or error.context_mark
    context = f" ({error.context} on line {error.context_mark.line + 1})" if error.context_mark else ""
    lines = text.split("\n")[: mark.line + 1]
    nearby = "\n".join(lines[(error.context_mark or mark).line :])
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
    """Turns the parser's events into nodes, resolving aliases and `<<` merges."""

    def __init__(self, text: str, path: Path | None):
        self.events = iter(YAML(typ="safe", pure=True).parse(text))
        self.path = path
        self.anchors: dict[str, _Node] = {}
        self.aliases = 0
        self.values = 0

    def document(self) -> _Node:
        root = _Node(1, None)
        for event in self.events:
            if isinstance(event, events.DocumentStartEvent):
                node = self.node(next(self.events), ())
                if root.value is not None and node.value is not None:
                    raise self.error(
                        node.line, (), "a second document starts here. Keep one scene in a file."
                    )
                root = root if node.value is None else node
        return root

    def error(self, line: int, key: Key, message: str) -> SceneError:
        return SceneError(message, self.path, line, dotted(key))

    def node(self, event: Any, key: Key) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            return self.alias(event.anchor, line, key)
        self.count(_Node(line, None), key)
        if event.tag is not None:
            raise self.error(
                line, key, f"the tag {event.tag} is not supported. Remove it, or quote the text."
            )
        if isinstance(event, events.ScalarEvent):
            node = _Node(line, event.value if event.style else _scalar(event.value))
        else:
            value = self.sequence(key) if isinstance(event, events.SequenceStartEvent) else self.mapping(key)
            children = value.values() if isinstance(value, dict) else value
            depth = 1 + max((child.depth for child in children), default=0)
            node = _Node(line, value, 1 + sum(child.size for child in children), depth)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def count(self, node: _Node, key: Key) -> None:
        self.values += node.size
        if len(key) + node.depth > limits.NESTING:
            message = f"is nested more than {limits.NESTING} deep, the limit. Remove some levels."
            raise self.error(node.line, key[:3], message)
        if self.values > limits.VALUES:
            message = (
                f"the file expands to over {limits.VALUES:,} values, the limit. Use fewer values or aliases."
            )
            raise self.error(node.line, key, message)

    def alias(self, name: str, line: int, key: Key) -> _Node:
        self.aliases += 1
        if self.aliases > limits.ALIASES:
            raise self.error(
                line, key, f"the file has over {limits.ALIASES:,} aliases, the limit. Use fewer."
            )
        if name not in self.anchors:
            raise self.error(line, key, f"*{name} needs a complete &{name} above it, in the same file.")
        node = self.anchors[name]._replace(line=line)
        self.count(node, key)
        return node

    def sequence(self, key: Key) -> list[_Node]:
        items: list[_Node] = []
        while not isinstance(event := next(self.events), events.SequenceEndEvent):
            items.append(self.node(event, (*key, len(items))))
        return items

    def mapping(self, key: Key) -> dict[str, _Node]:
        entries: dict[str, _Node] = {}
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, events.ScalarEvent):
                raise self.error(line, key, "a key must be plain text. Check the brackets.")
            name = event.value  # Keys stay text, so a body may be called 1 or null.
            if not name.isprintable() and (pasted := pasted_character(name)):
                raise self.error(line, key, f"the key {name!r} has an invisible character. {pasted}")
            if name in entries:
                message = f"is given twice, first on line {entries[name].line}. Remove or rename one."
                raise self.error(line, (*key, name), message)
            entries[name] = self.node(next(self.events), (*key, name))._replace(line=line)
        if (merge := entries.pop("<<", None)) is not None:
            for parent in merge.value if isinstance(merge.value, list) else [merge]:
                if not isinstance(parent.value, dict):
                    raise self.error(merge.line, key, "`<<` takes a mapping, as in `<<: *anchor`.")
                entries = parent.value | entries
        return entries


def _unfold(node: _Node, key: Key, path: Path | None, sources: Sources) -> Any:
    sources.places[dotted(key)] = (path, node.line)
    if isinstance(node.value, dict):
        return {name: _unfold(child, (*key, name), path, sources) for name, child in node.value.items()}
    if isinstance(node.value, list):
        return [_unfold(child, (*key, index), path, sources) for index, child in enumerate(node.value)]
    return node.value
