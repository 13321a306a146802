"""URDF and MJCF files as text and as trees, for the little that MuJoCo does not read of them."""

import os
import re
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from svdro_warp.scene import limits
from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.readers.files import check_file, decoded, path_from


def xml_text(path: Path) -> str:
    """Without comments and declarations, whose rules simulators do not enforce. Line numbers are kept."""
    check_file(path, limits.XML_BYTES)
    text = decoded(path.read_bytes(), "replace").replace("\xa0", " ").rstrip("\x1a\0")
    text = re.sub(
        r"<!--.*?(-->|\Z)|<\?xml.*?(\?>|\Z)", lambda found: "\n" * found[0].count("\n"), text, flags=re.S
    )
    if "<!ENTITY" in text:
        raise SceneError("defines XML entities, which are not read. Write their values in place.", path)
    if "<xacro:" in text or "${" in text:
        raise SceneError("has xacro macros. Expand them first, with `xacro FILE > model.urdf`.", path)
    return text


def read_xml(path: Path) -> Element:
    """Tags stay as they are written, since namespaces are seldom declared, or declared to no purpose."""
    parser, tree = expat.ParserCreate(), TreeBuilder()
    parser.StartElementHandler, parser.EndElementHandler = tree.start, tree.end
    try:
        parser.Parse(xml_text(path), True)
    except expat.ExpatError as error:
        message = f"is not valid XML: {expat.ErrorString(error.code)}. Correct it, or export it again."
        raise SceneError(message, path, error.lineno) from None
    return tree.close()


def mesh_file(written: str, folder: Path) -> Path:
    """`package://NAME/FILE` is looked for in the model's folder and each above it, with and without NAME."""
    scheme, _, name = written.rpartition("://")
    if scheme in ("", "file"):
        return path_from(folder, name)
    inside = name.partition("/")[2]
    files = (path_from(above, x) for above in (folder, *folder.resolve().parents) for x in (name, inside))
    return next(filter(os.path.isfile, files), path_from(folder, inside))
