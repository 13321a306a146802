"""`replay.usda`: a trial as one self-contained USD file.

The bodies are under /World, and nothing else is. Arms, goals, predictions and the backdrop are under /Replay.
"""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
from pxr import Sdf

from svdro_warp.experiment.results.files import FORMAT, ResultsError, atomic_write
from svdro_warp.experiment.results.record import Record
from svdro_warp.export import usd_prims as usd
from svdro_warp.export.backdrop import define_backdrop
from svdro_warp.export.liquid import LIQUID_COLOR, liquid_stages
from svdro_warp.export.meshes import Mesh, body_meshes, box_corners, ghost_of
from svdro_warp.export.poses import body_poses, goal_poses_in, to_world
from svdro_warp.export.usd_prims import Type
from svdro_warp.scene import SceneError
from svdro_warp.scene.extras import MissingExtra
from svdro_warp.scene.model import Body, Vec3

# Blender takes a time code for a frame and keeps its own 24 frames a second, so no other rate plays true.
_FRAME_RATE = 24
_SAMPLE_SECONDS = 0.02

_POUR_SECONDS = 0.5
_PATH_COLOR = (0.95, 0.08, 0.30)
_ROBOT_PATH_COLOR = (0.85, 0.40, 0.12)
_PATH_POINTS = 12
_PATH_BUDGET = 150_000  # points in the file, about 4 MB
_HEADER_LENGTH = 4096  # characters, which hold the format version


def write_replay(record: Record, path: str | Path) -> None:
    """Write the trial to `path` as USD text, atomically."""
    if not isinstance(record, Record):
        raise TypeError(f"record: expected the Record that run_trial returns; got {type(record).__name__}.")
    layer = Sdf.Layer.CreateAnonymous(".usda")
    with Sdf.ChangeBlock():
        _Replay(record).author(layer)
    text = layer.ExportToString()
    if re.search(r"^\s*int \S+ = $", text[:_HEADER_LENGTH], re.MULTILINE):
        # CoACD's own C++ runtime, loaded first, leaves USD unable to print numbers.
        raise ResultsError(f"{path}: USD wrote unreadable text. Import pxr before coacd, and run again.")
    with atomic_write(Path(path)) as temporary:
        temporary.write_bytes(text.encode())


def _time_codes(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds * _FRAME_RATE, 6)


class _Replay:
    """A record, with the samples, meshes and prim names that every part of the file shares."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.scene, self.trajectory = record.scene, record.trajectory
        last = len(self.trajectory.times) - 1
        self.samples = np.append(np.arange(0, last, max(1, round(_SAMPLE_SECONDS / self.scene.dt))), last)
        self.codes = _time_codes(self.trajectory.times[self.samples])
        self.states, names = self.trajectory.states[self.samples], self.scene.body_names
        self.prim_names = dict(zip(names, usd.identifiers(names), strict=True))
        self.meshes = {body.name: body_meshes(body) for body in self.scene.bodies}
        self.stages = self.scene.task.stages if self.scene.task else ()
        self.action: list[np.ndarray] = []  # (N, 3) each: what the camera must see

    def author(self, layer: Sdf.Layer) -> None:
        self._put_metadata(layer)
        world = usd.define(layer, "World", "Xform")
        for body in self.scene.bodies:
            self._define_body(world, body)

        extras = usd.define(layer, "Replay", "Scope")
        ghosts = usd.define(extras, "Goals", "Scope")
        placed = list(dict.fromkeys(goal.body for stage in self.stages for goal in stage))
        for name in placed:
            self._define_ghost(ghosts, name)
        arm_points = np.empty((0, 3))
        with suppress(MissingExtra, SceneError):  # A trial on the `warp` plant needs no model of its arms.
            arm_points = self._define_arms(extras) if self.scene.arms else arm_points
        arms = list(self.scene.arms.values()) if len(arm_points) else []
        action = np.concatenate(self.action)
        bases = np.reshape([arm.position for arm in arms], (-1, 3))
        define_backdrop(extras, action, arm_points, bases, has_ground=self.scene.has_ground)

        predictions = usd.define(extras, "Predictions", "Scope")
        followed = [body for body in self.scene.bodies if body.controls or body.name in placed]
        span = float(np.ptp(action, axis=0).max())
        for body in followed if self.trajectory.predicted_paths.size else ():
            width, color = (0.004, _PATH_COLOR) if body.name in placed else (0.002, _ROBOT_PATH_COLOR)
            self._define_predictions(predictions, body, width * span, color, _PATH_BUDGET // len(followed))

    def _put_metadata(self, layer: Sdf.Layer) -> None:
        layer.pseudoRoot.SetInfo("metersPerUnit", 1.0)
        layer.pseudoRoot.SetInfo("upAxis", "Z")
        layer.defaultPrim = "World"
        layer.timeCodesPerSecond = layer.framesPerSecond = _FRAME_RATE
        layer.startTimeCode, layer.endTimeCode = self.codes[0], self.codes[-1]
        about = {"format": FORMAT, "scene": self.record.summary.scene, "method": self.record.summary.method}
        layer.customLayerData = {"svdro_warp": about}

    def _define_moving(
        self,
        parent: Sdf.PrimSpec,
        name: str,
        label: str,
        meshes: list[Mesh],
        poses: np.ndarray,
        **look: float,
    ) -> Sdf.PrimSpec:
        prim = usd.define(parent, name, "Xform", label=label)
        usd.put_poses(prim, self.codes, poses)
        for index, mesh in enumerate(meshes):
            gloss = {"roughness": 0.45 if mesh.opacity == 1 else 0.05}
            usd.define_mesh(prim, f"{name}_part_{index}", mesh, **gloss | look)
        return prim

    def _define_body(self, world: Sdf.PrimSpec, body: Body) -> None:
        meshes, poses = self.meshes[body.name], body_poses(self.scene, self.states, body.name)
        prim = self._define_moving(world, self.prim_names[body.name], body.name, meshes, poses)
        if not body.is_endless:
            self.action.append(_swept(meshes, poses))
        self._define_liquids(prim, body)

    def _define_arms(self, extras: Sdf.PrimSpec) -> np.ndarray:
        """Returns the (N, 3) points of them that the camera must see."""
        from svdro_warp.export.arms import ArmFigures

        figures = ArmFigures(self.scene)
        joints = self.trajectory.joint_positions[self.samples]
        all_poses = np.stack(list(map(figures.poses, self.states, joints)), axis=1)
        parent = usd.define(extras, "Arms", "Scope")
        names, in_view = usd.identifiers(list(figures.meshes)), []
        for name, (label, meshes), poses in zip(names, figures.meshes.items(), all_poses, strict=True):
            self._define_moving(parent, name, label, meshes, poses)
            if label in figures.framed:
                in_view.append(_swept(meshes, poses))
        return np.concatenate(in_view)

    def _define_liquids(self, prim: Sdf.PrimSpec, body: Body) -> None:
        for index, first in zip(*np.unique(self.trajectory.event_index, return_index=True), strict=True):
            added = self.scene.events[index].add_mass
            if added is None or added.body != body.name:
                continue
            stages, triangles = liquid_stages(self.meshes[body.name], added)
            mesh = Mesh(stages[-1], triangles, LIQUID_COLOR)
            liquid = usd.define_mesh(prim, f"liquid_{index}", mesh, roughness=0.15)
            start = self.trajectory.event_times[first]
            end = min(start + _POUR_SECONDS, self.trajectory.times[-1])
            codes = _time_codes(np.linspace(start, end, len(stages)))
            usd.animate(liquid.attributes["points"], codes, map(usd.vectors, stages))
            usd.put_visibility(liquid, self.codes, self.codes >= codes[0])

    def _define_ghost(self, parent: Sdf.PrimSpec, name: str) -> None:
        """One ghost for each body, which moves on to that body's next goal."""
        current = self.trajectory.goal_index[self.samples]
        own = {index: goal for index, stage in enumerate(self.stages) for goal in stage if goal.body == name}
        poses = np.empty((len(current), 7))
        for index, goal in own.items():
            since = (current >= index) | (index == min(own))
            poses[since] = goal_poses_in(self.scene, self.states, goal)[since]
        names, ghost = (f"{self.prim_names[name]}_goal", f"goal of {name}"), ghost_of(self.meshes[name])
        prim = self._define_moving(parent, *names, ghost, poses, roughness=1.0, glow=0.3)
        usd.put_visibility(prim, self.codes, np.isin(current, list(own)))
        self.action.append(_swept(self.meshes[name], poses))

    def _define_predictions(
        self, parent: Sdf.PrimSpec, body: Body, width: float, color: Vec3, budget: int
    ) -> None:
        """A curve for each particle, with plans left out evenly if there are more than `budget` points."""
        paths = self.trajectory.predicted_paths[..., self.scene.body_names.index(body.name), :]
        kept = np.unique(np.linspace(0, paths.shape[2] - 1, _PATH_POINTS).round().astype(int))
        paths = paths[:, :, kept]
        plans = np.flatnonzero(np.isfinite(paths).all(axis=(1, 2, 3)))
        plans = plans[:: -(-paths.size // (3 * budget))]
        if not len(plans) or len(kept) < 2:
            return
        curves = usd.define(parent, f"{self.prim_names[body.name]}_paths", "BasisCurves")
        usd.put_uniform(curves, "type", Type.Token, "linear")
        usd.put(curves, "curveVertexCounts", Type.IntArray, [len(kept)] * paths.shape[1])
        usd.put(curves, "widths", Type.FloatArray, [width], interpolation="constant")
        usd.put_extent(curves, paths[plans], width)
        points = usd.put(curves, "points", Type.Point3fArray, usd.vectors(paths[plans[0]], 4))
        codes = _time_codes(self.trajectory.plan_times[plans])
        usd.animate(points, codes, (usd.vectors(path, 4) for path in paths[plans]))
        usd.paint(curves, color, glow=0.5)

        # A path follows the body's origin, which is usually inside it, so it is shown from the body's top.
        start = body_poses(self.scene, self.states[:1], body.name)
        top = to_world(start, box_corners(self.meshes[body.name]))[0, :, 2].max() - start[0, 2]
        usd.put_poses(curves, self.codes[:1], np.array([[0, 0, top + width, 0, 0, 0, 1]]))


def _swept(meshes: list[Mesh], poses: np.ndarray) -> np.ndarray:
    """(N, 3): the corners of the meshes' boxes as they move."""
    corners = np.concatenate([box_corners([mesh]) for mesh in meshes])
    return to_world(poses[:: 1 + len(poses) // 500], corners).reshape(-1, 3)
