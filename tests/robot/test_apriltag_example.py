"""The webcam example, on images drawn through a pinhole camera."""

import runpy
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy.spatial.transform import Rotation

from svdro_warp.robot.pose_socket import PoseSocket

cv2 = pytest.importorskip("cv2")

EXAMPLE = Path(__file__).parents[2] / "scripts" / "examples" / "apriltag_poses.py"
SETTINGS = EXAMPLE.with_suffix(".yaml")
Tracker = runpy.run_path(str(EXAMPLE))["Tracker"]
EYE, LOOKS_AT = np.array([1.05, -0.3, 1.1]), np.array([0.5, -0.17, 0.27])
FINER = 3  # images are drawn larger and shrunk, as a lens averages over a pixel


def official(number):
    """From the family's published codes: nine bits to a quadrant, from the top left, turning clockwise."""
    cells, bits = np.zeros((8, 8), np.uint8), iter(f"{(0xD7E00984B, 0xDDA664CA7, 0xDC4A1C821)[number]:036b}")
    quadrant = [(x, y) for y in (1, 2, 3) for x in range(y, 7 - y)]
    for _ in range(4):
        for x, y in quadrant:
            cells[y, x] = 255 * int(next(bits))
        quadrant = [(7 - y, x) for x, y in quadrant]
    return np.kron(cells, np.ones((50, 50), np.uint8))


def drawn(tags):
    """A 1280 x 720 image of (number, size, rotation, centre) tags, at a focal length of 1000 pixels."""
    forward = (LOOKS_AT - EYE) / np.linalg.norm(LOOKS_AT - EYE)
    right = np.cross(forward, [0, 0, 1]) / np.hypot(*forward[:2])
    axes = np.array([right, np.cross(forward, right), forward])
    image = np.full((720 * FINER, 1280 * FINER), 150, np.uint8)
    for number, size, rotation, centre in tags:
        print_ = np.pad(official(number), 50, constant_values=255)
        square = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]])
        seen = (rotation.apply(square * size / 2) + centre - EYE) @ axes.T
        pixels = (1000 * seen[:, :2] / seen[:, 2:] + [640, 360]) * FINER - 0.5
        warp = cv2.getPerspectiveTransform(
            np.float32(249.5 + square[:, :2] * [200, -200]), np.float32(pixels)
        )
        cv2.warpPerspective(print_, warp, image.shape[::-1], image, borderMode=cv2.BORDER_TRANSPARENT)
    return cv2.resize(image, (1280, 720), interpolation=cv2.INTER_AREA)


TABLE = (0, 0.16, Rotation.identity(), [0.5, -0.36, 0])


def lid(rotation, position):
    return 1, 0.07, rotation, position + rotation.apply([0, 0, 0.125])


def assert_near(pose, rotation, position):
    assert np.linalg.norm(pose[:3] - position) < 0.006
    assert (Rotation.from_quat(pose[3:]) * rotation.inv()).magnitude() < 0.015


def test_poses_are_found_in_the_frame_of_the_tables_tag_even_once_it_is_hidden():
    tracker, rng = Tracker(YAML(typ="safe").load(SETTINGS)), np.random.default_rng(0)
    assert tracker.poses(drawn([lid(Rotation.identity(), np.array([0.5, 0, 0.385]))])) == {}
    assert tracker.poses(drawn([TABLE])) == {}
    for _ in range(5):
        rotation = Rotation.from_euler("xyz", rng.uniform(-1, 1, 3) * [0.15, 0.15, np.pi])
        position = np.array([*rng.uniform([0.42, -0.1], [0.55, 0.05]), 0.385])
        assert_near(tracker.poses(drawn([lid(rotation, position)]))["cup"], rotation, position)


def test_a_tag_may_be_turned_on_its_body():
    settings = YAML(typ="safe").load(SETTINGS)
    settings["tags"][2] = {
        "on": "cup",
        "size": 0.07,
        "position": [0.05, 0, 0],
        "rpy": [np.pi / 2, 0, np.pi / 2],
    }
    facing_x = Rotation.from_matrix([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
    position, upright = np.array([0.5, 0, 0.385]), Rotation.identity()
    side = (2, 0.07, facing_x, position + np.array([0.05, 0, 0]))
    for tags in ([side], [side, lid(upright, position)]):
        assert_near(Tracker(settings).poses(drawn([TABLE, *tags]))["cup"], upright, position)


def test_exact_corners_never_give_the_mirror_pose():
    tracker, rng = Tracker(YAML(typ="safe").load(SETTINGS)), np.random.default_rng(0)
    for _ in range(200):
        angles = rng.uniform([-np.pi, 2.0, -np.pi], [np.pi, 2.8, np.pi])
        rotation = Rotation.from_euler("zxz", angles)
        seen = rotation.apply(tracker._tags[1].corners()) + rng.uniform([-0.2, -0.2, 0.8], [0.2, 0.2, 1.5])
        found = tracker._in_camera({1: 1000 * seen[:, :2] / seen[:, 2:] + [639.5, 359.5]})
        np.testing.assert_allclose(found[:3, :3], rotation.as_matrix(), atol=1e-3)


def test_the_script_draws_the_official_prints(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(x) for x in (EXAMPLE, SETTINGS, "--draw", tmp_path)])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    image = cv2.imread(str(tmp_path / "tag1.png"), cv2.IMREAD_GRAYSCALE)
    np.testing.assert_array_equal(image[100:900:2, 100:900:2], official(1))


def test_the_script_publishes_a_video_to_the_pose_socket(tmp_path, monkeypatch):
    position, upright = np.array([0.5, -0.05, 0.385]), Rotation.identity()
    for frame in range(2):
        cv2.imwrite(str(tmp_path / f"{frame}.png"), drawn([TABLE, lid(upright, position)]))
    with closing(PoseSocket(["cup"], port=0)) as poses:
        poses.receive(now=0.0)
        time.sleep(0.06)  # the camera's latency, so that no frame is older than the listener
        arguments = [SETTINGS, "--camera", tmp_path / "%d.png", "--port", poses.port]
        monkeypatch.setattr(sys, "argv", [str(x) for x in (EXAMPLE, *arguments)])
        runpy.run_path(str(EXAMPLE), run_name="__main__")
        sightings = poses.receive(now=1.0)
    assert [sighting.body for sighting in sightings] == ["cup", "cup"]
    assert_near(sightings[1].pose, upright, position)
