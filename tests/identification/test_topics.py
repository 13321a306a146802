"""Bags and exported topics, written with rosbags' own writers, against the CSV log of the same run."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from estimation.late_cameras import DT, shaken_tray
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from svdro_warp.experiment.sensor import SimulatedSensor
from svdro_warp.identification.log import read_log
from svdro_warp.identification.posterior import identify
from svdro_warp.scene import SceneError
from svdro_warp.scene.format.ros import Ros

rosbags = pytest.importorskip("rosbags")

EPOCH = 1_798_000_000 * 10**9
TOPICS = {"poses": {"tray": "/current_pose", "cup": "cup/pose"}, "set_points": {"tray": "/target_pose"}}
POSE = "geometry_msgs/msg/PoseStamped"
HEADER = ["%time", "field.header.seq", "field.header.stamp", "field.header.frame_id"]
HEADER += [f"field.pose.position.{x}" for x in "xyz"] + [f"field.pose.orientation.{x}" for x in "xyzw"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The scene, each topic's (stamp, frame, pose) messages, and the log that their CSV gives."""
    recording = shaken_tray(0.02)
    uncertain = {"surface.friction": recording.scene.uncertain["surface.friction"]}
    scene = replace(recording.scene, uncertain=uncertain, ros=Ros(**TOPICS))
    seen = SimulatedSensor(scene).measure(
        recording.states, [np.random.default_rng(0)] * len(recording.states)
    )
    seen[..., 3:7] /= np.linalg.norm(seen[..., 3:7], axis=-1, keepdims=True)
    seen[np.arange(len(seen)) % 7 > 0, 1] = np.nan
    targets = np.tile(recording.states[0, 0, :7], (len(seen), 1))
    targets[:, :2] += cumulative_trapezoid(np.vstack([[0, 0], recording.commands]), dx=DT, axis=0, initial=0)
    path, keys = tmp_path_factory.mktemp("run") / "log.csv", ["x", "y", "z", "qx", "qy", "qz", "qw"]
    header = [
        "time",
        *(f"{body}.{key}" for body in ("tray", "cup") for key in keys),
        "tray.set_x",
        "tray.set_y",
    ]
    rows = np.c_[DT * np.arange(len(seen)), seen[:, 0, :7], seen[:, 1, :7], targets[:, :2]]
    np.savetxt(path, rows, delimiter=",", header=",".join(header), comments="")
    streams = {"/current_pose": seen[:, 0, :7], "/cup/pose": seen[:, 1, :7], "/target_pose": targets}
    messages = {
        topic: [(EPOCH + round(1e9 * DT * k), "base", x) for k, x in enumerate(poses) if np.isfinite(x).all()]
        for topic, poses in streams.items()
    }
    return scene, messages, read_log(path, scene)


def write_bag(path, messages, storage="MCAP"):
    """Each is recorded up to 0.1 s after its stamp."""
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    old, rng = path.suffix == ".bag", np.random.default_rng(0)
    store = get_typestore(Stores.ROS1_NOETIC if old else Stores.LATEST)
    serialize = store.serialize_ros1 if old else store.serialize_cdr
    point, turn, pose = (store.types[f"geometry_msgs/msg/{name}"] for name in ("Point", "Quaternion", "Pose"))
    plugin = rosbag2.StoragePlugin[storage]
    with rosbag1.Writer(path) if old else rosbag2.Writer(path, version=9, storage_plugin=plugin) as writer:
        for topic, each in messages.items():
            connection = writer.add_connection(topic, POSE, typestore=store)
            for stamp, frame, x in each:
                time = store.types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
                header = store.types["std_msgs/msg/Header"](*[0] * old, time, frame)
                message = store.types[POSE](header, pose(point(*x[:3]), turn(*x[3:])))
                writer.write(connection, stamp + int(rng.integers(10**8)), serialize(message, POSE))
    return path


def write_export(path, messages):
    with path.open("w", newline="") as file:
        rows = ([stamp + 10**8, k, stamp, frame, *x] for k, (stamp, frame, x) in enumerate(messages))
        csv.writer(file).writerows([HEADER, *rows])
    return path


def assert_same(log, expected):
    assert log.times == pytest.approx(expected.times, abs=1e-6)
    np.testing.assert_allclose(log.measurements[..., :3], expected.measurements[..., :3], atol=1e-9)
    alike = (log.measurements[..., 3:7] * expected.measurements[..., 3:7]).sum(axis=-1)
    assert np.nanmin(np.abs(alike)) > 1 - 1e-9
    assert log.controls == pytest.approx(expected.controls, abs=1e-3)


@pytest.mark.parametrize("kind", ["ros1", "sqlite", "mcap", "bare mcap"])
def test_a_bag_is_the_log_of_its_run(run, tmp_path, kind):
    scene, messages, expected = run
    path = write_bag(
        tmp_path / ("run.bag" if kind == "ros1" else "run"),
        messages,
        "SQLITE3" if kind == "sqlite" else "MCAP",
    )
    if kind == "bare mcap":
        path = next(path.glob("*.mcap")).rename(tmp_path / "alone.mcap")
    assert_same(read_log(path, scene), expected)


def test_a_bag_gives_the_posterior_of_the_csv_even_with_uneven_stamps_on_its_set_points(run, tmp_path):
    scene, messages, expected = run
    rng = np.random.default_rng(0)
    uneven = [
        (stamp + int(rng.integers(2 * 10**6)), frame, x) for stamp, frame, x in messages["/target_pose"]
    ]
    bags = write_bag(tmp_path / "a", messages), write_bag(tmp_path / "b", messages | {"/target_pose": uneven})
    wanted, same, near = (
        identify(scene, log).estimates[0] for log in (expected, *(read_log(b, scene) for b in bags))
    )
    assert same.interval == pytest.approx(wanted.interval, abs=1e-4)
    assert (
        near.median == pytest.approx(wanted.median, abs=0.005) and near.interval[0] < 0.2 < near.interval[1]
    )


def test_a_markers_poses_in_a_cameras_frame_are_taken_to_the_bodys(run, tmp_path):
    scene, messages, expected = run
    camera, marker = Rotation.from_rotvec([2, 0.3, 0.1]), Rotation.from_rotvec([0, 1, 0.5])
    place, offset = np.array([1, 0.2, 0.9]), np.array([0.01, 0.02, -0.1])

    def as_seen(pose):
        turn = Rotation.from_quat(pose[3:]) * marker.inv()
        return np.r_[
            camera.inv().apply(pose[:3] - turn.apply(offset) - place), (camera.inv() * turn).as_quat()
        ]

    seen = [(stamp, "camera", as_seen(x)) for stamp, _, x in messages["/cup/pose"]]
    lost = [(seen[3][0] + 10**6, "camera", np.zeros(7)), (0, "camera", seen[0][2]), seen[5]]
    bag = write_bag(tmp_path / "run", messages | {"/cup/pose": seen + lost})
    with pytest.raises(SceneError, match="'cup' are in the frame 'camera', and not in 'base'"):
        read_log(bag, scene)
    frames = {"base": {}, "/camera": {"position": place, "orientation": camera.as_quat().tolist()}}
    offsets = {"cup": {"position": offset, "orientation": marker.as_quat().tolist()}}
    assert_same(read_log(bag, replace(scene, ros=Ros(**TOPICS, frames=frames, offsets=offsets))), expected)


def test_exported_topics_are_the_same_log_however_they_are_named(run, tmp_path):
    scene, messages, expected = run
    names = {"/cup/pose": "Cup.csv", "/current_pose": "one.csv", "/target_pose": "target_pose.csv"}
    cup, tray, target = (write_export(tmp_path / name, messages[topic]) for topic, name in names.items())
    assert_same(read_log([target, cup, tray], scene), expected)
    assert_same(
        read_log([f"tray.set={target}", f"cup={cup}", f"tray={tray}"], replace(scene, ros=Ros())), expected
    )
    with pytest.raises(SceneError, match="one file for each: tray=FILE cup=FILE"):
        read_log(cup, scene)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda cup: {"/mug": cup}, r"no PoseStamped topic /cup/pose.*/current_pose \(PoseStamped\), /mug"),
        (lambda cup: {"/cup/pose": [(0, f, x) for _, f, x in cup]}, "topic /cup/pose: .* span no time"),
        (lambda cup: {"/cup/pose": [(t - EPOCH, f, x) for t, f, x in cup]}, "Use one clock"),
        (lambda cup: {"/cup/pose": [(t, f, x * ([1e3] * 3 + [1] * 4)) for t, f, x in cup]}, "millimetres"),
    ],
)
def test_a_bag_that_cannot_be_used_says_why(run, tmp_path, change, words):
    scene, messages = run[0], dict(run[1])
    changed = change(messages.pop("/cup/pose"))
    with pytest.raises(SceneError, match=words):
        read_log(write_bag(tmp_path / "run", messages | changed), scene)


def test_a_bag_that_is_cut_short_or_has_no_topics_named_says_so(run, tmp_path):
    scene, messages, _ = run
    bag = write_bag(tmp_path / "run.bag", messages)
    with pytest.raises(SceneError, match=r"ros.poses: needs a topic .* The bag has: /cup/pose"):
        read_log(bag, replace(scene, ros=Ros()))
    bag.write_bytes(bag.read_bytes()[:9000])
    with pytest.raises(SceneError, match="cannot be read as a ROS bag"):
        read_log(bag, scene)
