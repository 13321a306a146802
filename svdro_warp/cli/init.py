"""`svdro init`: a first scene for an object, in which a finger pushes it to a goal."""

import json
import os
import re
import warnings
from enum import Enum
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from svdro_warp.cli.options import BadInput
from svdro_warp.cli.output import make_writable, refuse_to_replace
from svdro_warp.experiment.results.files import write_text
from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.format.schema import AssetEntry
from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.geometry.mass import WATER_DENSITY
from svdro_warp.scene.geometry.resting import DOWN, UPS, Sides, footings, resting_frame, rolls
from svdro_warp.scene.geometry.rotations import quaternion_of, rotation_matrix
from svdro_warp.scene.readers.asset import Asset
from svdro_warp.scene.readers.objects import LONGEST_OBJECT, read_object

WIDEST_RADIUS = 0.16  # m: a finger can get round such an object inside an FR3's workspace
TALLEST = 0.4  # m: an FR3 can hold a rod that is long enough for such an object
DENSITIES = (100.0, 1500.0)  # kg/m^3: from an empty carton to a full can
HEAVIEST = 3.0  # kg: what 30 N can push at the highest friction
UNITS = {"millimetres": 0.001, "centimetres": 0.01, "inches": 0.0254, "metres": 1.0}
# A length between these is that of an everyday object in one unit only.
CLEARLY = {"metres": (0.005, 0.6), "millimetres": (40.0, 3000.0)}
_COMPASS = np.array([wave(np.radians(np.arange(0, 360, 2))) for wave in (np.cos, np.sin)])

Up = Enum("Up", {name: name for name in (*UPS, "broadest")})  # type: ignore[misc]

_RUBBER = """
contacts:
  tip: {{between: [finger, part], friction: 1}}  # it takes a rubber tip to turn a part over
  part-ground: {{between: [part, ground], rolling_friction: {}}}
"""
_FR3 = """
arms:  # simulated by `svdro run --plant mujoco`
  arm:
    model: package://franky_sim/assets/fr3.xml
    carries: finger
    position: [0.007, 0, 0]
    mount: {{position: [0, 0, {}], mass: 0.1}}  # a rod from the flange down to the finger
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
        float | None, typer.Option(help="Metres per unit of the file, such as 0.0254 for inches.")
    ] = None,
    size: Annotated[
        float | None, typer.Option(help="The object's longest side in metres, in place of --scale.")
    ] = None,
    up: Annotated[
        Up | None,
        typer.Option(help="The file's axis that points up. By default z, if the object stands like that."),
    ] = None,
    goal_up: Annotated[
        Up | None,
        typer.Option(help="The file's axis that points up at the goal, for the finger to turn it over."),
    ] = None,
    arm: Annotated[bool, typer.Option("--arm", help="Have a Franka FR3 carry the finger.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the scene file.")] = False,
) -> None:
    """Write a scene in which a finger pushes an object to a goal."""
    out = out or Path(f"{mesh.stem}.yaml")
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise BadInput(f"--out {out}: expected a file name that ends in .yaml.")
    if scale is not None and size is not None:
        raise BadInput("--scale and --size say the same thing. Pass one of them.")
    for option, value in {"--scale": scale, "--size": size}.items():
        if value is not None and not 1e-6 <= value <= 1e6:
            raise BadInput(f"{option} {value:g}: expected a number from 1e-6 to 1e6.")
    refuse_to_replace([out], overwrite)
    with warnings.catch_warnings(action="ignore"):  # The second reading gives those that still hold.
        outline = in_file = read_object(mesh, AssetEntry(path=str(mesh), colliders="hull"), scale=1.0)
        axis = _own_up(outline) if up is None else None if up.value == "broadest" else up.value
        entry = AssetEntry(path=str(mesh), frame="resting", up=axis)  # type: ignore[arg-type]
        outline = read_object(mesh, entry.model_copy(update={"colliders": "hull"}), scale=1.0)
    length = np.ptp(bounds(outline.shapes), axis=0).max()
    scale = float(f"{size / length:.4g}") if size else scale or _evident_scale(mesh, length)
    asset = read_object(mesh, entry, scale=scale)
    sides = Sides(asset.shapes, asset.solid.com)
    turn = None if goal_up is None else sides.laid(_turn(in_file, axis, goal_up.value))
    if arm and (_radius(sides, turn) > WIDEST_RADIUS or _height(sides, turn) > TALLEST):
        raise BadInput(
            f"--arm: {mesh} is {_size(asset)} m, and an FR3 can only get round an object about "
            f"{2 * WIDEST_RADIUS:g} m wide and {TALLEST:g} m tall. Pass a smaller --size, or leave out --arm."
        )
    make_writable(out.parent)
    side = f"with its {axis} axis up" if axis else "on its broadest side"
    path, pose = _quoted(_path_as_seen_from(out, mesh)), f", up: {axis}" if axis else ""
    source = f"{{path: {path}, frame: resting{pose}}}" + (f"\n    scale: {scale:.9g}" if scale else "")
    write_text(out, _scene_text(asset, sides, source, side, turn, arm))
    if rolls(sides.corners) and turn is None:
        print("It rolls on this side, so the goal is only a position. --up picks another side.")
    command = f"svdro run {_quoted(str(out))}{' --plant mujoco' if arm else ''}"
    print(f"Saved {out}, for an object of {_size(asset)} m {side}. Try it with: {command}")


def _own_up(asset: Asset) -> str | None:
    """z, if the object stands firmly as it is in its file, and is not a plate on its edge."""
    sides = Sides(asset.shapes, asset.solid.com)
    if (down := sides.under("z")) is None or down @ DOWN < np.cos(np.radians(15)):
        return None
    widths = np.ptp(sides.corners[:, :2] @ _COMPASS, axis=0)
    on_edge = widths.min() < min(widths.max() / 4, np.ptp(sides.corners[:, 2]) / 2)
    return "z" if sides.recovers(down) and not rolls(sides.corners, down) and not on_edge else None


def _turn(asset: Asset, start: str | None, goal: str) -> np.ndarray:
    """From lying with one axis of the file up to lying with another, and a yaw of 0.8."""
    try:
        last = resting_frame(asset.shapes, asset.solid.com, None if goal == "broadest" else goal)[0]
    except SceneError as error:
        raise BadInput(f"--goal-up {goal}: the object {error}") from None
    first = resting_frame(asset.shapes, asset.solid.com, start)[0]
    return rotation_matrix((0, 0, np.sin(0.4), np.cos(0.4))) @ last @ first.T


def _evident_scale(mesh: Path, length: float) -> float | None:
    """None for metres. Most mesh formats state no unit, and a stated one is often wrong."""
    states_units = mesh.suffix.lower() not in (".obj", ".stl", ".ply")
    if CLEARLY["metres"][0] <= length <= (LONGEST_OBJECT if states_units else CLEARLY["metres"][1]):
        return None
    if CLEARLY["millimetres"][0] <= length <= CLEARLY["millimetres"][1]:
        print(f"{mesh} looks to be in millimetres, so it gets `scale: 0.001`. If it is not, pass --scale.")
        return UNITS["millimetres"]
    choices = ", ".join(f"{scale:g} for {unit} ({scale * length:.3g} m)" for unit, scale in UNITS.items())
    raise BadInput(
        f"{mesh} is {length:.4g} units long, and its unit is not clear. Pass --scale {choices}. "
        "Or pass its longest side in metres, as --size."
    )


def _scene_text(
    asset: Asset, sides: Sides, source: str, side: str, turn: np.ndarray | None, arm: bool
) -> str:
    """For a resting object, whose `asset` key is `source`. The table grows for a wide one."""
    (length, width, _), height = np.ptp(bounds(asset.shapes), axis=0), _height(sides, turn)
    grown = max(_radius(sides, turn) / WIDEST_RADIUS, 1.0)
    masses = _masses(asset, grown)
    com = _rounded(
        np.array([-1, 1]) * max(min(0.1 * min(length, width), 0.25 * footings(sides.corners)), 1e-4), 1
    )

    def on_table(*values: float) -> str:
        return _rounded(grown * np.squeeze(values))

    goal, within = f"position: {on_table(0.5, 0.12)}", f"position: {on_table(0.02)}"
    (shape, lowest, speed), highest = _finger(asset, sides, grown), 0.15 * grown
    contacts = tip = ending = ""
    if turn is not None:
        lowest, speed, highest = min(0.015 * grown, 1.2 * sides.heights.min()), 0.25, height + 0.1
        shape, tip = _ball(lowest), "\n  tip.friction: {uniform: [0.7, 1.3]}"
        contacts = _RUBBER.format(_rounded(0.01 * height, 1))
        point, orientation = _rounded(asset.solid.com.round(5)), _rounded(quaternion_of(turn).round(6), 5)
        goal = f"point: {point}, {goal}, orientation: {orientation}"
        within += f", orientation: {0.3 if rolls(sides.corners, -turn[2]) else 0.1}"
    elif rolls(sides.corners):
        ending = "  # it rolls, so no side or yaw is asked for"
    else:
        goal, within = f"{goal}, yaw: 0.8", f"{within}, yaw: 0.1"
        ending = "\n  failures:\n    tipped: {body: part, tilt_over: 0.8}"
    heights = _rounded([lowest, max(highest, 0.1 * grown)])
    return f"""\
# A finger pushes a part to a goal, without knowing its mass or friction. SI units, z up.
format: 1
ground: {{friction: 0.4}}

bodies:
  finger:
    shape: {shape}
    position: {on_table(0.35, 0, 0.1)}
    friction: 0.3
    free: [x, y, z]
    drive:  # it follows set points, as an arm's tool does
      speed: {_rounded(speed, digits=2)}
      acceleration: 2.5
      force: {_rounded(30 * max(masses[1] / HEAVIEST, 1.0))}
      workspace: {{x: {on_table(0.28, 0.72)}, y: {on_table(-0.35, 0.35)}, z: {heights}}}
  part:  # {_size(asset)} m
    # It rests {side}, at yaw 0 and tilt 0, with its origin under its centre of mass.
    asset: {source}
    mass: {_rounded(masses.mean())}
    position: {on_table(0.5, -0.12, 0)}
{_FR3.format(_rounded(max(0.17, height + 0.06), digits=2)) if arm else ""}{contacts}
uncertain:  # all that the controller is told; each trial draws its true values from these
  part.mass: {{uniform: {_rounded(masses)}}}
  part.com_x: {{uniform: {com}}}
  part.com_y: {{uniform: {com}}}
  part-ground.friction: {{uniform: [0.1, 0.8]}}{tip}

sensor:  # the arm knows where its finger is, and a camera sees the part
  delay: 0.05
  noise: {{position: 1e-4, orientation: 1e-4, velocity: null, angular_velocity: null}}
  bodies:
    part: {{position: 0.002, orientation: 0.01, velocity: null, angular_velocity: null, latency: 0.1}}

task:
  time_limit: {on_table(40 if turn is None else 60)}
  goals:
    - {{body: part, {goal}, tolerance: {{{within}}}}}{ending}
"""


def _masses(asset: Asset, grown: float) -> np.ndarray:
    """The ends of the prior: about the mass that the file states, or else from its volume."""
    if not np.isclose(asset.solid.mass, WATER_DENSITY * asset.volume):
        return asset.solid.mass * np.array([0.5, 1.5])
    heaviest = min(DENSITIES[1] * asset.volume, HEAVIEST * grown**3)
    return np.array([min(DENSITIES[0] * asset.volume, heaviest / 10), heaviest])


def _finger(asset: Asset, sides: Sides, grown: float) -> tuple[str, float, float]:
    """Its shape, its least height and its speed, such that a push slides the object and does not tip it."""
    corners, footing, centre = sides.corners, footings(sides.corners), asset.solid.com[2]
    lowest, speed = min(0.015 * grown, 0.6 * np.ptp(corners[:, 2])), 0.25
    if not rolls(sides.corners):
        # It tips if it is pushed higher than footing / friction, or hit hard enough to lift its centre.
        lowest = min(lowest, max(0.75 * footing, 0.005))
        speed = np.clip(0.45 * np.sqrt(2 * 9.81 * (np.hypot(centre, footing) - centre)), 0.1, speed)
        reaches = corners[:, :2] @ _COMPASS
        overhang = np.median(reaches.max(axis=0) - reaches[corners[:, 2] + centre < 0.01].max(axis=0))
        if overhang > 0.008 and grown == 1:
            radius = _rounded(min(overhang + 0.007, 0.04, 0.185 - _radius(sides)), digits=2)
            disc = f"{{cylinder: {{radius: {radius}, height: 0.006}}}}  # to reach under the part's overhang"
            return disc, 0.006, speed
    return _ball(lowest), lowest, speed


def _ball(lowest: float) -> str:
    return f"{{sphere: {{radius: {_rounded(lowest * 2 / 3)}}}}}"


def _radius(sides: Sides, turn: np.ndarray | None = None) -> float:
    """An object that is turned over may lie any way on the way."""
    return float(np.linalg.norm(sides.corners[:, : 2 if turn is None else 3], axis=1).max())


def _height(sides: Sides, turn: np.ndarray | None) -> float:
    return float(np.ptp(sides.corners[:, 2])) if turn is None else 2 * _radius(sides, turn)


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
