"""`svdro init`: a first scene for an object, in which a finger pushes it to a goal."""

import json
import os
import re
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from svdro_warp.cli.options import BadInput
from svdro_warp.cli.output import make_writable, refuse_to_replace
from svdro_warp.scene.format.schema import AssetEntry
from svdro_warp.scene.geometry import bounds, tessellate
from svdro_warp.scene.geometry.mass import WATER_DENSITY
from svdro_warp.scene.readers.asset import Asset
from svdro_warp.scene.readers.objects import InMillimetres, read_object

WIDEST_RADIUS = 0.16  # m: a finger can get round such an object inside an FR3's workspace
DENSITIES = (100.0, 1500.0)  # kg/m^3: from an empty carton to a full can
HEAVIEST = 3.0  # kg: what 30 N can push at the highest friction

_SCENE = """\
# A finger pushes a part to a goal, without knowing its mass or friction. SI units, z up.
format: 1
ground: {{friction: 0.4}}

bodies:
  finger:
    shape: {{sphere: {{radius: {radius}}}}}
    position: {finger}
    friction: 0.3
    free: [x, y, z]
    drive:  # it follows set points, as an arm's tool does
      speed: 0.25
      acceleration: 2.5
      force: {force}
      workspace: {{x: {x}, y: {y}, z: {z}}}
  part:  # {size} m
    # `resting` lays it on its broadest side, at yaw 0 and tilt 0, with its origin under its centre of mass.
    asset: {{path: {path}, frame: resting}}{scale}
    mass: {mass}
    position: {start}
{arms}
uncertain:  # all that the controller is told; each trial draws its true values from these
  part.mass: {{uniform: {masses}}}
  part.com_x: {{uniform: {com}}}
  part.com_y: {{uniform: {com}}}
  part-ground.friction: {{uniform: [0.1, 0.8]}}

sensor:  # the arm knows where its finger is, and a camera sees the part
  delay: 0.05
  noise: {{position: 1e-4, orientation: 1e-4, velocity: null, angular_velocity: null}}
  bodies:
    part: {{position: 0.002, orientation: 0.01, velocity: null, angular_velocity: null, latency: 0.1}}

task:
  time_limit: {time_limit}
  goals:
    - {{body: part, position: {goal}, yaw: 0.8, tolerance: {{position: {tolerance}, yaw: 0.1}}}}
  failures:
    tipped: {{body: part, tilt_over: 0.8}}
"""
_FR3 = """
arms:  # simulated by `svdro run --plant mujoco`
  arm:
    model: package://franky_sim/assets/fr3.xml
    carries: finger
    position: [0.007, 0, 0]
    mount: {position: [0, 0, 0.17], mass: 0.1}  # a rod from the flange down to the finger
"""


def init(
    mesh: Annotated[
        Path, typer.Argument(metavar="MESH", help="An OBJ, STL, PLY, GLB, URDF, MJCF or USD object.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The scene. By default, the mesh's name with .yaml, here."),
    ] = None,
    scale: Annotated[
        float | None,
        typer.Option(help="Metres per unit of the file. By default 1, or 0.001 if it is over 3 long."),
    ] = None,
    arm: Annotated[bool, typer.Option("--arm", help="Have a Franka FR3 carry the finger.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the scene file.")] = False,
) -> None:
    """Write a scene in which a finger pushes an object, lying on its broadest side, to a goal."""
    out = out or Path(f"{mesh.stem}.yaml")
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise BadInput(f"--out {out}: expected a file name that ends in .yaml.")
    if scale is not None and not 1e-6 <= scale <= 1e6:
        raise BadInput(
            f"--scale {scale:g}: expected a number from 1e-6 to 1e6, such as 0.001 for millimetres."
        )
    refuse_to_replace([out], overwrite)
    entry = AssetEntry(path=str(mesh), frame="resting")
    try:
        asset = read_object(mesh, entry, scale=scale)
    except InMillimetres:
        scale = 0.001
        print(f"{mesh} looks to be in millimetres, so it gets `scale: 0.001`. If it is not, pass --scale.")
        asset = read_object(mesh, entry, scale=scale)
    if arm and _radius(asset) > WIDEST_RADIUS:
        raise BadInput(
            f"--arm: {mesh} is {_size(asset)} m, and an FR3 can only get round an object of about "
            f"{2 * WIDEST_RADIUS:g} m. Pass a smaller --scale, or leave out --arm."
        )
    make_writable(out.parent)
    out.write_text(_scene_text(asset, _path_as_seen_from(out, mesh), scale, arm=arm), encoding="utf-8")
    command = f"svdro run {_quoted(str(out))}{' --plant mujoco' if arm else ''}"
    print(f"Saved {out}, for an object of {_size(asset)} m. Try it with: {command}")


def _scene_text(asset: Asset, path: str, scale: float | None, *, arm: bool) -> str:
    """For a resting object. The table grows for a wide one, and the finger shrinks for a flat one."""
    length, width, height = np.ptp(bounds(asset.shapes), axis=0)
    grown = max(_radius(asset) / WIDEST_RADIUS, 1.0)
    lowest = min(0.015 * grown, 0.6 * height)
    if np.isclose(asset.solid.mass, WATER_DENSITY * asset.volume):
        heaviest = min(DENSITIES[1] * asset.volume, HEAVIEST * grown**3)
        masses = np.array([min(DENSITIES[0] * asset.volume, heaviest / 10), heaviest])
    else:  # The file states a mass.
        masses = asset.solid.mass * np.array([0.5, 1.5])
    return _SCENE.format(
        arms=_FR3 if arm else "",
        path=_quoted(path),
        scale="" if scale is None else f"\n    scale: {scale:.9g}",
        size=_size(asset),
        radius=_rounded(lowest * 2 / 3),
        finger=_rounded(grown * np.array([0.35, 0, 0.1])),
        force=_rounded(30 * max(masses[1] / HEAVIEST, 1.0)),
        x=_rounded(grown * np.array([0.28, 0.72])),
        y=_rounded(grown * np.array([-0.35, 0.35])),
        z=_rounded([lowest, 0.15 * grown]),
        mass=_rounded(masses.mean()),
        masses=_rounded(masses),
        com=_rounded(0.1 * min(length, width) * np.array([-1, 1]), digits=1),
        start=_rounded(grown * np.array([0.5, -0.12, 0])),
        goal=_rounded(grown * np.array([0.5, 0.12])),
        tolerance=_rounded(0.02 * grown),
        time_limit=_rounded(40 * grown),
    )


def _radius(asset: Asset) -> float:
    return max(np.hypot(*tessellate(shape)[0].T[:2]).max() for shape in asset.shapes)


def _size(asset: Asset) -> str:
    return " x ".join(map(_rounded, np.ptp(bounds(asset.shapes), axis=0)))


def _rounded(values: float | list[float] | np.ndarray, digits: int = 3) -> str:
    texts = [f"{float(f'{value:.{digits}g}'):g}" for value in np.atleast_1d(values)]
    return f"[{', '.join(texts)}]" if np.ndim(values) else texts[0]


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"[\w./][\w./-]*", text) else json.dumps(text, ensure_ascii=False)


def _path_as_seen_from(scene: Path, mesh: Path) -> str:
    """Relative where the two are near each other, so that they can be moved together."""
    folder, file = scene.resolve().parent, mesh.parent.resolve() / mesh.name
    near = len(folder.parents) > 1 and file.is_relative_to(folder.parent)
    return Path(os.path.relpath(file, folder) if near or file.is_relative_to(folder) else file).as_posix()
