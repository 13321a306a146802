"""Meshes, lines, the floor and the camera, in viser's terms."""

import numpy as np
import viser
from numpy.typing import ArrayLike

from svdro_warp.export.meshes import Mesh, corner_normals
from svdro_warp.export.poses import camera_on

Color = tuple[int, int, int]

_FIELD_OF_VIEW = np.radians(35.0)
_AZIMUTH = -30.0  # so that an arm at the origin stands behind its work
_ASPECT = 0.85  # of the view between the two panels, on a laptop
_FAINTEST = 0.3  # opacity, below which glass is lost against the page


def srgb(linear: ArrayLike) -> Color:
    red, green, blue = (255 * np.clip(linear, 0.0, 1.0) ** (1 / 2.2)).round().astype(int).tolist()
    return red, green, blue


def place(node: viser.SceneNodeHandle, pose: np.ndarray) -> None:
    """`pose` is a position and an (x, y, z, w) quaternion. One that is not known leaves the node as it is."""
    if np.isfinite(pose[:7]).all():
        node.position, node.wxyz = pose[:3], pose[[6, 3, 4, 5]]


def mesh_arrays(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Vertices and faces. The browser smooths across a shared vertex, so those on a crease are split."""
    normals = corner_normals(mesh).round(2) + 0.0
    corners, faces = np.unique(np.c_[mesh.triangles.ravel(), normals], axis=0, return_inverse=True)
    return mesh.vertices[corners[:, 0].astype(int)].astype(np.float32), faces.reshape(-1, 3).astype(np.uint32)


def add_mesh(scene: viser.SceneApi, name: str, mesh: Mesh, *, shadows: bool = True) -> viser.MeshHandle:
    return scene.add_mesh_simple(
        name,
        *mesh_arrays(mesh),
        color=srgb(mesh.color),
        opacity=None if mesh.opacity >= 1 else max(mesh.opacity, _FAINTEST),
        side="double" if mesh.opacity >= 1 else "front",
        cast_shadow=shadows,
        receive_shadow=False,
    )


def add_group(
    scene: viser.SceneApi, name: str, meshes: list[Mesh], *, shadows: bool = True
) -> tuple[viser.FrameHandle, list[viser.MeshHandle]]:
    """A frame that moves the meshes together, and the meshes."""
    frame = scene.add_frame(name, show_axes=False)
    return frame, [add_mesh(scene, f"{name}/{k}", mesh, shadows=shadows) for k, mesh in enumerate(meshes)]


def add_lines(
    scene: viser.SceneApi, name: str, color: Color, pixels: float, curves: np.ndarray | None = None
) -> viser.LineSegmentsHandle:
    points = np.zeros((1, 2, 3)) if curves is None else segments(curves)
    return scene.add_line_segments(
        name, points, color, thickness=pixels, thickness_units="screen", visible=curves is not None
    )


def segments(curves: np.ndarray) -> np.ndarray:
    """(N, 2, 3) segments of (curves, points, 3)."""
    return np.stack([curves[:, :-1], curves[:, 1:]], axis=2).reshape(-1, 2, 3).astype(np.float32)


def set_stage(server: viser.ViserServer, action: np.ndarray, floor: float) -> None:
    """Add a floor at this height, and aim the camera at `action`, the (N, 3) points that must be in view."""
    low, high = action.min(axis=0), action.max(axis=0)
    centre, span = (low + high) / 2, max(float(np.max(high - low)), 1e-3)
    pitch = 10.0 ** np.floor(np.log10(span / 2))
    server.scene.add_grid(
        "/floor",
        width=60 * span,
        height=60 * span,
        cell_size=pitch,
        section_size=5 * pitch,
        cell_color=(208, 212, 220),
        section_color=(176, 182, 194),
        fade_distance=8 * span,
        fade_from="camera",
        shadow_opacity=0.2,
        position=np.append(np.round(centre[:2] / (5 * pitch)) * 5 * pitch, floor - 1e-3 * span),
    )
    # Dimmer than viser's own lights, which bleach whatever faces up.
    server.scene.configure_default_lights(False)
    server.scene.configure_environment_map("city", environment_intensity=0.4)
    server.scene.add_light_ambient("/lights/ambient", intensity=0.7)
    server.scene.add_light_directional("/lights/sun", intensity=1.1, cast_shadow=True, position=(0.6, -1, 2))
    slopes = np.tan(_FIELD_OF_VIEW / 2) * np.array([_ASPECT, 1.0])
    back, eye = camera_on(action, slopes, _AZIMUTH, subject=action)[2:, :3]
    camera = server.initial_camera
    camera.fov, camera.near = _FIELD_OF_VIEW, 0.02 * span
    camera.look_at, camera.position = eye + back * ((centre - eye) @ back), eye
