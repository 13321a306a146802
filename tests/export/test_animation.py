"""The software renderer against geometry worked out by hand, and the GIF that it makes."""

import numpy as np
import pytest
from export.records import make_record, make_scene
from PIL import Image, ImageSequence
from pxr import Gf, Usd, UsdGeom

from svdro_warp.experiment.results.files import ResultsError
from svdro_warp.export import animation
from svdro_warp.export.animation import write_animation
from svdro_warp.export.rasterizer import Rasterizer, Triangles
from svdro_warp.export.replay import write_replay

RED, BLUE, WHITE = (1, 0, 0), (0, 0, 1), (1, 1, 1)


def square(half, height, color, *, opacity=1.0, glow=1.0, slope=0.0):
    """A square about the z axis that faces up, and rises by `slope` along x."""
    xy = half * np.array([[[-1, -1], [1, -1], [1, 1]], [[-1, -1], [1, 1], [-1, 1]]])
    corners = np.dstack([xy, height + slope * xy[..., 0]])
    normals = np.broadcast_to([0.0, 0.0, 1.0], corners.shape)
    return Triangles(corners, normals, np.tile([*color, opacity], (2, 1)), np.tile([1.0, glow, 1.0], (2, 1)))


def from_above(*parts):
    """100 pixels square, from 10 m up: at z = 0 a pixel is 0.1 m. The sun is 45 degrees up, towards +x."""
    camera = np.eye(4)
    camera[3, 2] = 10
    sun = np.array(Gf.Matrix4d().SetRotate(Gf.Rotation(Gf.Vec3d.YAxis(), 45)))
    bounds = np.array([[-5.0, -5, 0], [5, 5, 5]])
    return Rasterizer(camera, 1.0, sun, bounds, (100, 100)).render(Triangles.join(list(parts)))


def test_perspective():
    covered = from_above(square(1, 5, RED))[..., 0] > 0
    assert covered[30:70, 30:70].all() and covered.sum() == 40 * 40


def test_crossing_surfaces_hide_each_other_even_when_one_passes_behind_the_camera():
    picture = from_above(square(2, 0, RED), square(100, 0, BLUE, slope=0.5))
    assert (picture[35:65, 35:50] == (255, 0, 0)).all()
    assert (picture[35:65, 50:] == (0, 0, 255)).all()


def test_translucency_blends_in_front_and_is_hidden_behind():
    picture = from_above(square(3, 1, BLUE, opacity=0.25), square(1, 2, WHITE), square(4, 0, RED))
    np.testing.assert_allclose(picture[50, 25], 255 * np.sqrt([0.75, 0, 0.25]), atol=1)
    assert (picture[45:55, 45:55] == 255).all()


def test_a_shadow_falls_away_from_the_sun():
    floor = from_above(square(6, 0, (0.5, 0.5, 0.5), glow=0), square(0.5, 3, RED))[..., 1]
    rows, columns = np.nonzero((floor < 0.9 * floor[5, 95]) & (np.arange(100) < 40))
    assert (columns.mean(), rows.mean()) == pytest.approx((19.5, 49.5), abs=1.5)  # 3 m from the centre
    assert len(rows) == pytest.approx(100, rel=0.15)


@pytest.fixture
def scene(tmp_path):
    return make_scene(tmp_path)


def rendered(record, directory):
    write_replay(record, directory / "replay.usda")
    write_animation(directory / "replay.usda", directory / "replay.gif")
    with Image.open(directory / "replay.gif") as gif:
        return [(np.asarray(f.convert("RGB"), int), f.info["duration"]) for f in ImageSequence.Iterator(gif)]


def test_gif_keeps_time_and_shows_a_body_where_the_replays_camera_sees_it(scene, tmp_path):
    record = make_record(scene, 32)
    record.trajectory.predicted_paths[:] = np.nan
    frames = rendered(record, tmp_path)
    assert sum(delay for _, delay in frames[:-1]) == 2 * 160  # half speed

    stage = Usd.Stage.Open(str(tmp_path / "replay.usda"))
    frustum = UsdGeom.Camera.Get(stage, "/Replay/Camera").GetCamera(0).frustum
    project = frustum.ComputeViewMatrix() * frustum.ComputeProjectionMatrix()
    for index in (0, -1):
        red, green, blue = frames[index][0].transpose(2, 0, 1)
        rows, columns = np.nonzero((red > green + 30) & (green > blue + 20))  # only the finger is orange
        x, y, _ = project.Transform(Gf.Vec3d(*record.trajectory.states[index, 1, :3]))
        height, width = red.shape
        assert (columns.mean(), rows.mean()) == pytest.approx(
            ((1 + x) * width / 2, (1 - y) * height / 2), abs=4
        )


@pytest.mark.parametrize(("steps", "frames"), [(1, 2), (24, 4), (3200, 5)])
def test_frame_count_is_bounded(scene, tmp_path, monkeypatch, steps, frames):
    monkeypatch.setattr(animation, "_MAX_FRAMES", 5)
    assert len(rendered(make_record(scene, steps), tmp_path)) == frames


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "no such file"), ("hello", "not a readable"), ("#usda 1.0\n", "not a replay")],
)
def test_other_files_are_refused_by_name(tmp_path, content, cause):
    path = tmp_path / "other.usda"
    if content is not None:
        path.write_text(content)
    with pytest.raises(ResultsError, match=f"other.usda.*{cause}"):
        write_animation(path, tmp_path / "other.gif")
    assert not (tmp_path / "other.gif").exists()
