"""Real pushes of a triangle by a point finger (Zhou et al., 2016), predicted here and in MuJoCo.

The source does not give the block's height, its feet's size or the finger's height, so those are assumed.
The finger goes at a constant speed from its first recorded position to its last.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from .rigs import coast, copies, make_scene

SECONDS = 6.65
THICKNESS, FOOT_RADIUS, FINGER_RADIUS, FINGER_HEIGHT = 0.05, 0.002, 0.001, 0.0125  # m
FLOOR_FRICTIONS = (0.336, 0.282)  # of plywood and hardboard, from the authors' sliding forces
GROUPS_PER_FLOOR = 5


@dataclass(frozen=True)
class Group:
    """The pushes of one block on one floor. Positions are from where the block starts."""

    corners: np.ndarray  # (6, 3)
    feet: np.ndarray  # (3, 3), or (0, 3) for a flat face
    mass: float
    floor_friction: float
    yaws: np.ndarray  # (B,)
    fingers: np.ndarray  # (B, 2)
    speeds: np.ndarray  # (B, 2)
    ends: np.ndarray  # (B, 3): x, y and yaw


Engine = Callable[..., np.ndarray]  # (group, ...) -> ends


def _yaws(quaternions: np.ndarray) -> np.ndarray:
    return Rotation.from_quat(quaternions).as_euler("ZYX")[:, 0]


def read_groups(folder: Path, first: int) -> list[Group]:
    """Every second push of `triangle_pushes.npz`, from index `first`."""
    data = dict(np.load(folder / "triangle_pushes.npz"))
    # The recorded finger ends on the outline, so the sides move in by the finger's radius.
    outline = data["outline"] + FINGER_RADIUS * np.array([[1, 1], [-1 - 2**0.5, 1], [1, -1 - 2**0.5]])
    groups = []
    for number, feet in enumerate(data["group_feet"].astype(float)):
        pushes = np.array([k for k in range(first, len(data["group"]), 2) if data["group"][k] == number])
        before, after = data["before"][pushes].astype(float), data["after"][pushes].astype(float)
        start, end = (
            data["pusher"][rows, 1:3] for rows in (data["offsets"][pushes], data["offsets"][pushes + 1] - 1)
        )
        feet = np.array([[*foot, FOOT_RADIUS] for foot in feet if np.isfinite(foot).all()]).reshape(-1, 3)
        groups.append(
            Group(
                corners=np.array(
                    [[*xy, z] for xy in outline for z in (FOOT_RADIUS * bool(len(feet)), THICKNESS)]
                ),
                feet=feet,
                mass=float(data["mass"]),
                floor_friction=FLOOR_FRICTIONS[number // GROUPS_PER_FLOOR],
                yaws=_yaws(before[:, 3:]),
                fingers=start - before[:, :2],
                speeds=(end - start).astype(float) / SECONDS,
                ends=np.column_stack([(after - before)[:, :2], _yaws(after[:, 3:])]),
            )
        )
    return groups


def ours(
    group: Group, friction: float, floor: dict[str, float] | None = None, **physics: float
) -> np.ndarray:
    """`friction` is the finger's. `floor` and `physics` are keys of the scene."""
    shapes = [{"mesh": {"vertices": group.corners.tolist()}}]
    shapes += [{"sphere": {"radius": FOOT_RADIUS}, "position": foot} for foot in group.feet.tolist()]
    finger = {"shape": {"sphere": {"radius": FINGER_RADIUS}}, "mass": 1, "position": [-0.1, 0, FINGER_HEIGHT]}
    bodies = {
        "block": {"shape": shapes, "mass": group.mass, "com": [0, 0, THICKNESS / 2]},
        "finger": finger | {"free": ["x", "y"], "feels_contact": False},
    }
    contacts = {
        "floor": {"between": ["block", "ground"], "friction": group.floor_friction, **(floor or {})},
        "touch": {"between": ["block", "finger"], "friction": friction},
    }
    scene = make_scene(bodies, ground={}, contacts=contacts, physics=physics)
    start = copies(scene, len(group.yaws))
    start[:, 0, 5], start[:, 0, 6] = np.sin(group.yaws / 2), np.cos(group.yaws / 2)
    start[:, 1, :2], start[:, 1, 7:9] = group.fingers, group.speeds
    last = coast(scene, SECONDS, start)[:, -1, 0]
    return np.column_stack([last[:, :2], _yaws(last[:, 3:7])])


def mujoco(group: Group, friction: float, dt: float = 0.002) -> np.ndarray:
    """With elliptic cones, and friction ten times as firm as the normal."""
    import mujoco as mj

    feet = "".join(f'<geom size="{FOOT_RADIUS}" pos="{x} {y} {z}" mass="0"/>' for x, y, z in group.feet)
    model = mj.MjModel.from_xml_string(f"""
        <mujoco><option timestep="{dt}" cone="elliptic" impratio="10"/>
          <asset><mesh name="block" vertex="{" ".join(map(str, group.corners.ravel()))}"/></asset>
          <worldbody><geom type="plane" size="0 0 1" friction="{group.floor_friction}" priority="1"/>
            <body><freejoint/><geom type="mesh" mesh="block" mass="{group.mass}"/>{feet}</body>
            <body pos="0 0 {FINGER_HEIGHT}">
              <joint type="slide" axis="1 0 0"/><joint type="slide" axis="0 1 0"/>
              <geom size="{FINGER_RADIUS}" mass="1e7" friction="{friction}" priority="2"/></body>
          </worldbody></mujoco>""")
    poses = []
    for yaw, finger, speed in zip(group.yaws, group.fingers, group.speeds, strict=True):
        data = mj.MjData(model)
        data.qpos[3:], data.qvel[6:] = [np.cos(yaw / 2), 0, 0, np.sin(yaw / 2), *finger], speed
        mj.mj_step(model, data, round(SECONDS / dt))
        poses.append(data.qpos[[0, 1, 4, 5, 6, 3]])
    return np.column_stack([np.array(poses)[:, :2], _yaws(np.array(poses)[:, 2:])])


def errors(groups: list[Group], engine: Engine, **settings: object) -> tuple[float, float, float]:
    """The mean errors of the final position in mm and yaw in degrees, and flat faces' turn over the real."""
    ends = np.concatenate([engine(group, **settings) for group in groups])
    real, yaws = (np.concatenate([getattr(group, key) for group in groups]) for key in ("ends", "yaws"))
    flat = np.concatenate([np.full(len(group.yaws), not len(group.feet)) for group in groups])
    turns, real_turns = (np.angle(np.exp(1j * (poses[:, 2] - yaws)), deg=True) for poses in (ends, real))
    position = 1000 * np.linalg.norm(ends[:, :2] - real[:, :2], axis=1).mean()
    ratio = turns[flat] @ real_turns[flat] / (real_turns[flat] @ real_turns[flat])
    return float(position), float(np.abs(turns - real_turns).mean()), float(ratio)
