"""Reads a replay back as triangles, at any moment."""

from pathlib import Path

import numpy as np
from pxr import Sdf, Tf, Usd, UsdGeom, UsdShade

from svdro_warp.experiment.results.files import ResultsError, check_format
from svdro_warp.export.meshes import quad_triangles
from svdro_warp.export.rasterizer import Triangles


class Playback:
    """An open `replay.usda`. Times are in seconds."""

    def __init__(self, path: Path) -> None:
        self._stage = open_replay(path)
        self._rate = self._stage.GetTimeCodesPerSecond()
        self.duration = self._stage.GetEndTimeCode() / self._rate
        about = self._stage.GetRootLayer().customLayerData["svdro_warp"]
        self.title = f"{about['scene']} · {about['method']}"

        camera = UsdGeom.Camera.Get(self._stage, "/Replay/Camera")
        self.camera = _transform(camera.GetPrim(), 0.0)
        self.focal = camera.GetFocalLengthAttr().Get() / camera.GetHorizontalApertureAttr().Get()
        self.aspect = camera.GetHorizontalApertureAttr().Get() / camera.GetVerticalApertureAttr().Get()
        self.sun = _transform(self._stage.GetPrimAtPath("/Replay/Sun"), 0.0)
        self._prims = [
            (prim, _look(prim))
            for prim in self._stage.Traverse()
            if prim.IsA(UsdGeom.Mesh) or prim.IsA(UsdGeom.BasisCurves)
        ]

    def triangles(self, time: float) -> Triangles:
        """Everything that is visible at `time`."""
        code = time * self._rate
        parts = []
        for prim, look in self._prims:
            if UsdGeom.Imageable(prim).ComputeVisibility(code) != "invisible":
                corners, normals = _mesh(prim, code) if prim.IsA(UsdGeom.Mesh) else self._ribbons(prim, code)
                parts.append(Triangles(corners, normals, *(np.tile(row, (len(corners), 1)) for row in look)))
        return Triangles.join(parts)

    def _ribbons(self, prim: Usd.Prim, code: float) -> tuple[np.ndarray, np.ndarray]:
        """Each segment of the curves as a rectangle that faces the camera."""
        curves = UsdGeom.BasisCurves(prim)
        points = _points(prim, code).reshape(len(curves.GetCurveVertexCountsAttr().Get()), -1, 3)
        start, end = points[:, :-1].reshape(-1, 3), points[:, 1:].reshape(-1, 3)
        back = self.camera[2, :3]
        side = np.cross(end - start, back)
        side *= curves.GetWidthsAttr().Get()[0] / 2 / (np.linalg.norm(side, axis=1, keepdims=True) + 1e-12)
        along = np.cross(back, side) / 2  # a little overlap closes the joints
        start, end = start - along, end + along
        vertices = np.stack([start - side, start + side, end + side, end - side], axis=1).reshape(-1, 3)
        corners = vertices[quad_triangles(np.arange(len(vertices)).reshape(-1, 4))]
        return corners, np.broadcast_to(back, corners.shape)


def open_replay(path: Path) -> Usd.Stage:
    """Raises `ResultsError` if the file is not a replay that this version reads."""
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


def _look(prim: Usd.Prim) -> tuple[np.ndarray, np.ndarray]:
    """A row of `Triangles.colors` and one of `Triangles.finishes`. Only bodies and arms cast shadows."""
    material, _ = UsdShade.MaterialBindingAPI(prim).ComputeBoundMaterial()
    inputs = {entry.GetBaseName(): entry.Get() for entry in material.ComputeSurfaceSource()[0].GetInputs()}
    glow = sum(inputs["emissiveColor"]) / max(sum(inputs["diffuseColor"]), 1e-6)
    finish = [inputs["roughness"], glow, any(map(prim.GetPath().HasPrefix, ("/World", "/Replay/Arms")))]
    return np.array([*inputs["diffuseColor"], inputs["opacity"]]), np.array(finish)


def _transform(prim: Usd.Prim, code: float) -> np.ndarray:
    return np.array(UsdGeom.Xformable(prim).ComputeLocalToWorldTransform(code))


def _points(prim: Usd.Prim, code: float) -> np.ndarray:
    transform = _transform(prim, code)
    return (
        np.asarray(UsdGeom.PointBased(prim).GetPointsAttr().Get(code)) @ transform[:3, :3] + transform[3, :3]
    )


def _mesh(prim: Usd.Prim, code: float) -> tuple[np.ndarray, np.ndarray]:
    triangles = np.asarray(UsdGeom.Mesh(prim).GetFaceVertexIndicesAttr().Get()).reshape(-1, 3)
    normals = np.asarray(UsdGeom.PrimvarsAPI(prim).GetPrimvar("normals").ComputeFlattened())
    return _points(prim, code)[triangles], (normals @ _transform(prim, code)[:3, :3]).reshape(-1, 3, 3)
