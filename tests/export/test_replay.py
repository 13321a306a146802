"""The replay, reopened as any USD tool would open it."""

from dataclasses import replace

import numpy as np
import pytest
from export.records import CRATE, FINGER, make_record, make_scene
from pxr import Gf, Usd, UsdGeom, UsdLux, UsdShade, UsdUtils
from scipy.spatial.transform import Rotation

from svdro_warp.export.replay import write_replay
from svdro_warp.scene import load_scene


def reopened(record, directory):
    write_replay(record, directory / "replay.usda")
    return Usd.Stage.Open(str(directory / "replay.usda"))


def code(stage, seconds):
    return seconds * stage.GetTimeCodesPerSecond()


def pose(stage, path, seconds):
    """(4, 4), acting on column vectors."""
    prim = UsdGeom.Xformable(stage.GetPrimAtPath(path))
    return np.array(prim.ComputeLocalToWorldTransform(code(stage, seconds))).T


def visible(stage, path, seconds):
    return UsdGeom.Imageable(stage.GetPrimAtPath(path)).ComputeVisibility(code(stage, seconds)) != "invisible"


def bounds(stage, path, seconds):
    cache = UsdGeom.BBoxCache(code(stage, seconds), ["default"])
    box = cache.ComputeWorldBound(stage.GetPrimAtPath(path)).ComputeAlignedRange()
    return np.array([box.GetMin(), box.GetMax()])


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return make_scene(tmp_path_factory.mktemp("scene"))


@pytest.mark.parametrize("steps", [1, 203])
def test_units_axis_and_time(scene, tmp_path, steps):
    stage = reopened(make_record(scene, steps), tmp_path)
    layer = stage.GetRootLayer()
    assert UsdGeom.StageHasAuthoredMetersPerUnit(stage) and UsdGeom.GetStageMetersPerUnit(stage) == 1
    assert UsdGeom.GetStageUpAxis(stage) == "Z"
    assert layer.HasTimeCodesPerSecond() and layer.HasFramesPerSecond()
    assert layer.timeCodesPerSecond == layer.framesPerSecond
    samples = layer.ListAllTimeSamples()
    assert (layer.startTimeCode, layer.endTimeCode) == (samples[0], samples[-1])
    assert layer.endTimeCode / layer.timeCodesPerSecond == pytest.approx(steps * scene.dt)


@pytest.mark.parametrize("dt", [0.005, 0.003, 0.05])
def test_world_poses_are_the_trajectory(scene, tmp_path, dt):
    record = make_record(replace(scene, dt=dt), 203, spin=(0.3, -0.9, 2.0))
    stage = reopened(record, tmp_path)
    for step in (0, 57, 120, 203):
        for name, state in zip(scene.body_names, record.trajectory.states[step], strict=True):
            matrix = pose(stage, f"/World/{name}", record.trajectory.times[step])
            np.testing.assert_allclose(matrix[:3, 3], state[:3], atol=1e-5)
            np.testing.assert_allclose(matrix[:3, :3], Rotation.from_quat(state[3:7]).as_matrix(), atol=1e-4)


def test_shapes_have_their_size_and_place(scene, tmp_path):
    stage = reopened(make_record(scene), tmp_path)
    assert [prim.GetName() for prim in stage.GetDefaultPrim().GetChildren()] == scene.body_names
    expected = {
        "crate": [[-0.15, -0.05, 0], [0.15, 0.05, 0.2]],
        "finger": [[-0.55, 0.05, 0.01], [-0.45, 0.15, 0.11]],
    }
    for name, box in expected.items():
        np.testing.assert_allclose(bounds(stage, f"/World/{name}", 0), box, atol=1e-5)


def test_normals_are_sharp_on_a_box_and_smooth_on_a_ball(scene, tmp_path):
    stage = reopened(make_record(scene), tmp_path)
    box, ball = (UsdGeom.Mesh.Get(stage, f"/World/{name}/{name}_part_0") for name in scene.body_names)
    normals = [np.array(UsdGeom.PrimvarsAPI(m).GetPrimvar("normals").ComputeFlattened()) for m in (box, ball)]
    corners = [np.array(m.GetPointsAttr().Get())[m.GetFaceVertexIndicesAttr().Get()] for m in (box, ball)]
    np.testing.assert_allclose(np.sum(normals[0] * corners[0] / [0.15, 0.05, 0.1], axis=1), 1, atol=1e-5)
    np.testing.assert_allclose(normals[1], corners[1] / 0.05, atol=0.02)


@pytest.mark.parametrize("name", ["pusht", "tray_cup", "wine_glass"])
def test_shipped_scenes_are_self_contained_lit_and_in_view(name, tmp_path):
    scene = load_scene(name)
    stage = reopened(make_record(scene), tmp_path)
    layers, assets, unresolved = UsdUtils.ComputeAllDependencies(str(tmp_path / "replay.usda"))
    assert (len(layers), assets, unresolved) == (1, [], [])
    assert any(prim.HasAPI(UsdLux.LightAPI) for prim in stage.Traverse())

    frustum = UsdGeom.Camera.Get(stage, "/Replay/Camera").GetCamera(0).frustum
    project = frustum.ComputeViewMatrix() * frustum.ComputeProjectionMatrix()
    seen = []
    for prim in stage.Traverse():
        if prim.IsA(UsdGeom.Gprim):
            material, _ = UsdShade.MaterialBindingAPI(prim).ComputeBoundMaterial()
            assert material.ComputeSurfaceSource()[0].GetShaderId() == "UsdPreviewSurface"
        if prim.IsA(UsdGeom.Mesh) and prim.GetPath().HasPrefix("/World"):
            for seconds in (0.0, 1.0):
                matrix = Gf.Matrix4d(pose(stage, prim.GetPath(), seconds).T.tolist()) * project
                seen += [matrix.Transform(Gf.Vec3d(p)) for p in UsdGeom.Mesh(prim).GetPointsAttr().Get()]
    assert np.abs(seen).max() < 1
    assert np.ptp(seen, axis=0)[:2].max() > 1.4  # of 2: the action fills the picture


def test_names_stay_text_and_never_collide(tmp_path):
    names = ["a b", "a_b", "a_b_material", "a-b", "1st", "Replay", "tasse_é", "杯", 'say "$x$"/y']
    bodies = {name: CRATE | {"position": [0, index, 0.1]} for index, name in enumerate(names)}
    task = {"goals": [{"body": name, "position": [0, 0]} for name in names[:3]]}
    stage = reopened(make_record(make_scene(tmp_path, bodies=bodies, uncertain={}, task=task)), tmp_path)
    prims = stage.GetPrimAtPath("/World").GetChildren()
    assert [prim.GetMetadata("displayName") for prim in prims] == names
    assert [pose(stage, prim.GetPath(), 0)[1, 3] for prim in prims] == list(range(len(names)))
    for name in ("a_b", "Replay", "tasse_é", "杯"):
        assert stage.GetPrimAtPath(f"/World/{name}").GetMetadata("displayName") == name


def test_ghost_follows_the_current_goal_and_its_frame(tmp_path):
    goals = [
        {"body": "crate", "position": [0.4, 0.2], "yaw": 0.5},
        {"body": "crate", "position": [0.3, 0, 0.1], "yaw": 1, "relative_to": "finger", "point": [0.1, 0, 0]},
        {"body": "finger", "position": [0, 0]},
    ]
    stage = reopened(make_record(make_scene(tmp_path, task={"goals": goals}), 300), tmp_path)
    ghost = "/Replay/Goals/crate_goal"
    first = pose(stage, ghost, 0.2)
    np.testing.assert_allclose(first[:3, 3], [0.4, 0.2, 0.1], atol=1e-5)
    np.testing.assert_allclose(first[:3, :3], Rotation.from_euler("z", 0.5).as_matrix(), atol=1e-5)
    second = np.linalg.inv(pose(stage, "/World/finger", 0.8)) @ pose(stage, ghost, 0.8)
    np.testing.assert_allclose(second @ [0.1, 0, 0, 1], [0.3, 0, 0.1, 1], atol=1e-5)
    np.testing.assert_allclose(second[:3, :3], Rotation.from_euler("z", 1).as_matrix(), atol=1e-5)
    assert [visible(stage, ghost, t) for t in (0.2, 0.8, 1.3)] == [True, True, False]
    assert [visible(stage, "/Replay/Goals/finger_goal", t) for t in (0.2, 0.8, 1.3)] == [False, False, True]
    assert UsdGeom.Mesh.Get(stage, f"{ghost}/crate_goal_part_0").GetDisplayOpacityAttr().Get()[0] < 0.5


def test_each_particle_has_a_curve_and_non_finite_plans_are_left_out(scene, tmp_path):
    record = make_record(scene)
    paths = record.trajectory.predicted_paths
    paths[3, 1] = np.nan
    stage = reopened(record, tmp_path)
    curves = UsdGeom.BasisCurves.Get(stage, "/Replay/Predictions/crate_paths")
    assert list(curves.GetCurveVertexCountsAttr().Get()) == [paths.shape[2]] * paths.shape[1]
    points = curves.GetPointsAttr().Get(code(stage, record.trajectory.plan_times[7]))
    np.testing.assert_allclose(points, paths[7, :, :, 0].reshape(-1, 3), atol=1e-4)
    assert bounds(stage, curves.GetPath(), 0)[:, 2].mean() > 0.2  # clear of the crate's top
    assert "nan" not in (tmp_path / "replay.usda").read_text()


def test_the_glass_fills_when_mass_is_added(tmp_path):
    stage = reopened(make_record(load_scene("wine_glass"), 400, events=[(1.0, 0)]), tmp_path)
    path = "/World/glass/liquid_0"
    assert [visible(stage, path, t) for t in (0.0, 0.98, 1.02, 2.0)] == [False, False, True, True]
    points = UsdGeom.Mesh.Get(stage, path).GetPointsAttr()
    levels = [np.array(points.Get(code(stage, t)))[:, 2].max() for t in (1.1, 1.3, 2.0)]
    assert levels[0] < levels[1] < levels[2] < 0.2


def test_a_plane_does_not_spoil_the_framing(scene, tmp_path):
    wall = {"shape": {"plane": {}}, "free": [], "position": [0, 0, -0.001]}
    walled = make_scene(tmp_path, bodies={"crate": CRATE, "finger": FINGER, "wall": wall})
    eyes = []
    for index, each in enumerate((scene, walled)):
        eyes.append(pose(reopened(make_record(each), tmp_path / str(index)), "/Replay/Camera", 0))
    np.testing.assert_allclose(*eyes)


def test_a_long_trial_stays_small(scene, tmp_path):
    write_replay(make_record(scene, 42_000), tmp_path / "replay.usda")
    assert (tmp_path / "replay.usda").stat().st_size < 8e6


def test_states_in_place_of_a_record_are_refused(tmp_path):
    with pytest.raises(TypeError, match="expected the Record that run_trial returns; got ndarray"):
        write_replay(np.zeros((11, 3, 13)), tmp_path / "replay.usda")
