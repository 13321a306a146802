"""XML as URDF and MJCF files are written, and the numbers in its attributes."""

import os
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

import numpy as np

from svdro_warp.scene import limits
from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.readers.files import check_file, decoded, path_from


def read_xml(path: Path) -> Element:
    check_file(path, limits.XML_BYTES)
    text = decoded(path.read_bytes(), "replace").replace("\xa0", " ")
    # Simulators accept a misplaced declaration, and `--` in a comment. Line numbers are kept.
    text = re.sub(
        r"<!--.*?(-->|\Z)|<\?xml.*?(\?>|\Z)", lambda found: "\n" * found[0].count("\n"), text, flags=re.S
    )
    if "<!ENTITY" in text:
        raise SceneError("defines XML entities, which are not read. Write their values in place.", path)
    if "<xacro:" in text or "${" in text:
        raise SceneError("has xacro macros. Expand them first, with `xacro FILE > model.urdf`.", path)
    try:
        # Some simulators' own tags, such as <drake:...>, come with no namespace.
        return ElementTree.fromstring(re.sub(r"(</?\w+):", r"\1_", text.rstrip("\x1a\0")))
    except ElementTree.ParseError as error:
        message = f"is not valid XML: {expat.ErrorString(error.code)}. Correct it, or export it again."
        raise SceneError(message, path, error.position[0]) from None


def numbers(
    element: Element, attribute: str, default: str | None = None, *, count: int | None = None
) -> np.ndarray:
    """An attribute's numbers: `count` of them, or by default as many as `default` has, or any number."""
    text = element.get(attribute, default)
    if text is None:
        raise SceneError(f"<{element.tag}> needs the attribute `{attribute}`. Add it.")
    count = count or (len(default.split()) if default else None)
    try:
        values = np.array(text.split(), dtype=float)
    except ValueError:
        values = np.array([np.nan])
    if not len(values) or not (np.abs(values) < limits.MAGNITUDE).all() or count not in (None, len(values)):
        wanted = "a number" if count == 1 else f"{count or 'some'} numbers, with spaces between them"
        raise SceneError(f'<{element.tag} {attribute}="{text[:60]}"> must be {wanted}. Use decimal points.')
    return values


def amount(element: Element, attribute: str, default: str | None = None) -> float:
    """A mass, a density or a friction."""
    value = float(numbers(element, attribute, default, count=1)[0])
    if value < 0:
        raise SceneError(f'<{element.tag} {attribute}="{value:g}"> is negative. Correct it.')
    return value


def lengths(element: Element, values: np.ndarray) -> np.ndarray:
    if not (values > 0).all():
        raise SceneError(f"<{element.tag}> has a size that is not above 0. Correct it.")
    return values


def transform(rotation: np.ndarray, offset: np.ndarray) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = rotation, offset
    return matrix


def mesh_file(written: str, folder: Path) -> Path:
    """`package://NAME/FILE` is looked for in the model's folder and each above it, with and without NAME."""
    scheme, _, name = written.rpartition("://")
    if scheme in ("", "file"):
        return path_from(folder, name)
    inside = name.partition("/")[2]
    files = (path_from(above, x) for above in (folder, *folder.resolve().parents) for x in (name, inside))
    return next(filter(os.path.isfile, files), path_from(folder, inside))


def mesh_scale(element: Element) -> np.ndarray:
    """The (3, 3) map of a <mesh>'s `scale`, which may be one number."""
    scale = numbers(element, "scale", "1", count=1 if len(element.get("scale", "1").split()) == 1 else 3)
    return np.diag(np.broadcast_to(np.sign(scale) * lengths(element, np.abs(scale)), 3))
