"""Reads a replay back, at any moment. Times are in seconds."""

from pathlib import Path

import numpy as np
from pxr import Sdf, Tf, Usd, UsdGeom, UsdShade

from svdro_warp.experiment.results.files import ResultsError, check_format
from svdro_warp.export.meshes import Mesh, quads
from svdro_warp.export.rasterizer import Triangles
from svdro_warp.scene.geometry.vectors import unit


class Part:
    """A mesh or a set of curves."""

    def __init__(self, prim: Usd.Prim) -> None:
        self.prim, self.is_mesh = prim, prim.IsA(UsdGeom.Mesh)
        self._rate, self._points = prim.GetStage().GetTimeCodesPerSecond(), prim.GetAttribute("points")
        self.changes_shape = self._points.ValueMightBeTimeVarying()
        shader = UsdShade.MaterialBindingAPI(prim).ComputeBoundMaterial()[0].ComputeSurfaceSource()[0]
        look = {entry.GetBaseName(): entry.Get() for entry in shader.GetInputs()}
        self.color, self.opacity = tuple(look["diffuseColor"]), look["opacity"]
        glow = sum(look["emissiveColor"]) / max(sum(self.color), 1e-6)
        self._finish = look["roughness"], glow, self.is_under("/World", "/Replay/Arms")

    def is_under(self, *paths: str) -> bool:
        return any(map(self.prim.GetPath().HasPrefix, paths))

    def is_visible(self, time: float) -> bool:
        return UsdGeom.Imageable(self.prim).ComputeVisibility(time * self._rate) != "invisible"

    def transform(self, time: float) -> np.ndarray:
        return _transform(self.prim, time * self._rate)

    def mesh(self, time: float) -> Mesh:
        triangles = np.reshape(self.prim.GetAttribute("faceVertexIndices").Get(), (-1, 3))
        return Mesh(np.array(self._points.Get(time * self._rate), float), triangles, self.color, self.opacity)

    def curves(self, time: float) -> np.ndarray:
        """(curves, points, 3)."""
        count = len(self.prim.GetAttribute("curveVertexCounts").Get())
        return np.reshape(self._points.Get(time * self._rate), (count, -1, 3))

    def triangles(self, time: float, back: np.ndarray) -> Triangles:
        """In the world. Curves face a camera that lies in the direction `back`."""
        if self.is_mesh:
            normals = UsdGeom.PrimvarsAPI(self.prim).GetPrimvar("normals").ComputeFlattened()
            own = Triangles.of(self.mesh(time), np.array(normals), self._finish)
        else:
            own = Triangles.of(self._ribbons(time, back), back, self._finish)
        transform = self.transform(time)
        return own.moved(transform[:3, :3].T, transform[3, :3])

    def _ribbons(self, time: float, back: np.ndarray) -> Mesh:
        """A rectangle for each segment."""
        points, width = self.curves(time), self.prim.GetAttribute("widths").Get()[0]
        start, end = points[:, :-1].reshape(-1, 3), points[:, 1:].reshape(-1, 3)
        side = unit(np.cross(end - start, back)) * width / 2
        along = np.cross(back, side) / 2  # a little overlap closes the joints
        start, end = start - along, end + along
        return quads(np.stack([start - side, start + side, end + side, end - side], axis=1), self.color)


class Playback:
    """Raises `ResultsError` if the file is not a replay that this version reads."""

    def __init__(self, path: Path) -> None:
        self._stage = open_replay(path)
        self.duration = self._stage.GetEndTimeCode() / self._stage.GetTimeCodesPerSecond()
        about = self._stage.GetRootLayer().customLayerData["svdro_warp"]
        self.title = f"{about['scene']} · {about['method']}"

        camera = UsdGeom.Camera.Get(self._stage, "/Replay/Camera")
        self.camera = _transform(camera.GetPrim(), 0.0)
        self.focal = camera.GetFocalLengthAttr().Get() / camera.GetHorizontalApertureAttr().Get()
        self.aspect = camera.GetHorizontalApertureAttr().Get() / camera.GetVerticalApertureAttr().Get()
        self.sun = _transform(self._stage.GetPrimAtPath("/Replay/Sun"), 0.0)
        self.parts = [Part(prim) for prim in self._stage.Traverse() if prim.IsA(UsdGeom.PointBased)]

    def triangles(self, time: float) -> Triangles:
        """Everything that is visible."""
        back = self.camera[2, :3]
        return Triangles.join([part.triangles(time, back) for part in self.parts if part.is_visible(time)])


def open_replay(path: Path) -> Usd.Stage:
    cure = "give the replay.usda that `svdro run` wrote"
    if not path.is_file():
        raise ResultsError(f"{path}: there is no such file; {cure}")
    try:
        # USD would reuse the layer of a file that is open already, even if it has been rewritten since.
        stage = Usd.Stage.Open(Sdf.Layer.OpenAsAnonymous(str(path)))
    except Tf.ErrorException as error:
        raise ResultsError(f"{path}: this is not a readable USD file; {cure}") from error
    about = stage.GetRootLayer().customLayerData.get("svdro_warp")
    if about is None or not all(map(stage.GetPrimAtPath, ("/Replay/Camera", "/Replay/Sun"))):
        raise ResultsError(f"{path}: this is not a replay; {cure}")
    check_format(path, about.get("format"))
    return stage


def _transform(prim: Usd.Prim, code: float) -> np.ndarray:
    return np.array(UsdGeom.Xformable(prim).ComputeLocalToWorldTransform(code))
