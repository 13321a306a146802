"""A stored run as the page needs it. The replay has the shapes, so the scene's own files are not read."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from pxr import Usd, UsdGeom

from svdro_warp.experiment.results.files import ResultsError
from svdro_warp.experiment.results.storage import load_summary, load_trajectory
from svdro_warp.export.meshes import Mesh
from svdro_warp.export.playback import open_replay
from svdro_warp.scene.geometry.rotations import quaternion_of

FILES = SUMMARY, TRAJECTORY, REPLAY = "summary.json", "trajectory.npz", "replay.usda"
_FLOOR, _BACKDROP = "/Replay/Floor", ("/Replay/Floor", "/Replay/GridX", "/Replay/GridY")


class Part(NamedTuple):
    """A mesh or a set of curves in the replay. Times are time codes."""

    prim: Usd.Prim

    @property
    def is_mesh(self) -> bool:
        return self.prim.IsA(UsdGeom.Mesh)

    @property
    def is_goal(self) -> bool:
        return self.prim.GetPath().HasPrefix("/Replay/Goals")

    @property
    def changes_shape(self) -> bool:
        return UsdGeom.PointBased(self.prim).GetPointsAttr().ValueMightBeTimeVarying()

    @property
    def color(self) -> tuple[float, float, float]:
        return tuple(UsdGeom.Gprim(self.prim).GetDisplayColorAttr().Get()[0])

    def is_visible(self, code: float) -> bool:
        return UsdGeom.Imageable(self.prim).ComputeVisibility(code) != "invisible"

    def pose(self, code: float) -> np.ndarray:
        transform = np.array(UsdGeom.Xformable(self.prim).ComputeLocalToWorldTransform(code))
        return np.append(transform[3, :3], quaternion_of(transform[:3, :3].T))

    def points(self, code: float) -> np.ndarray:
        return np.array(UsdGeom.PointBased(self.prim).GetPointsAttr().Get(code), dtype=float)

    def mesh(self, code: float) -> Mesh:
        triangles = np.array(UsdGeom.Mesh(self.prim).GetFaceVertexIndicesAttr().Get()).reshape(-1, 3)
        opacity = UsdGeom.Gprim(self.prim).GetDisplayOpacityAttr().Get()[0]
        return Mesh(self.points(code), triangles, self.color, opacity)

    def curves(self, code: float) -> np.ndarray:
        """(curves, points, 3)."""
        count = len(UsdGeom.BasisCurves(self.prim).GetCurveVertexCountsAttr().Get())
        return self.points(code).reshape(count, -1, 3)


class StoredRun:
    """Raises `ResultsError` if the folder is not one that `svdro run` wrote."""

    def __init__(self, folder: Path) -> None:
        if missing := [name for name in FILES if not (folder / name).is_file()]:
            raise ResultsError(
                f"{folder}: is not a run, since it has no {' or '.join(missing)}. "
                "Give a scene, or a folder that `svdro run` wrote."
            )
        self.summary, self.trajectory = load_summary(folder / SUMMARY), load_trajectory(folder / TRAJECTORY)
        with np.load(folder / TRAJECTORY) as arrays:
            self.parameter_names: list[str] = arrays["parameter_names"].tolist()
        self._stage = open_replay(folder / REPLAY)
        self.codes_per_second: float = self._stage.GetTimeCodesPerSecond()
        self.parts = [
            Part(prim)
            for prim in self._stage.Traverse()
            if prim.IsA(UsdGeom.PointBased) and str(prim.GetPath()) not in _BACKDROP
        ]
        self.floor_height = float(Part(self._stage.GetPrimAtPath(_FLOOR)).points(0.0)[0, 2])
