"""The documented datagrams, and those that a tracker gets wrong."""

import json
import socket
from contextlib import closing

import pytest

from svdro_warp.robot import pose_socket
from svdro_warp.robot.pose_socket import PoseSocket, send_poses

POSE = [0.5, 0.1, 0.3, 0, 0, 0.6, 0.8]
NOW = 1.8e9


@pytest.fixture
def wall(monkeypatch):
    class Clock:
        now = NOW

        def time(self):
            return self.now

    monkeypatch.setattr(pose_socket, "time", Clock())
    return pose_socket.time


@pytest.fixture
def poses(wall):
    with closing(PoseSocket(["cup", "lid"], port=0)) as listening:
        assert listening.receive(now=7.0) == []
        yield listening


def test_a_frame_is_stamped_on_the_clock_of_a_robot_that_runs_slower_than_the_wall(poses, wall):
    send_poses({"cup": POSE, "lid": POSE}, NOW + 0.2, poses.port)
    wall.now += 0.4
    cup, lid = poses.receive(now=7.1)
    assert (cup.body, lid.body) == ("cup", "lid") and poses.complaint is None
    assert cup.time == pytest.approx(7.05) and cup.pose == pytest.approx(POSE)


@pytest.mark.parametrize(
    ("frame", "complaint"),
    [
        ("cup 0.5 0.1 0.3", "not JSON of the form"),
        ({"cup": POSE}, "not JSON of the form"),
        ({"time": NOW, "poses": [POSE]}, "not JSON of the form"),
        ({"time": 12.5, "poses": {"cup": POSE}}, "Unix time"),
        ({"time": NOW * 1e3, "poses": {"cup": POSE}}, "Unix time"),
        ({"time": float("nan"), "poses": {"cup": POSE}}, "Unix time"),
        ({"time": NOW, "poses": {"cups": POSE}}, "'cups' is not a free body"),
        ({"time": NOW, "poses": {"cup": POSE[:6]}}, "unit quaternion"),
        ({"time": NOW, "poses": {"cup": [*POSE[:6], None]}}, "unit quaternion"),
        ({"time": NOW, "poses": {"cup": [0] * 7}}, "unit quaternion"),
        ({"time": NOW, "poses": {"cup": {"x": 1}}}, "unit quaternion"),
    ],
)
def test_a_bad_frame_is_dropped_with_the_reason_and_the_next_is_read(poses, frame, complaint):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        text = frame if isinstance(frame, str) else json.dumps(frame)
        sender.sendto(text.encode(), ("127.0.0.1", poses.port))
    send_poses({"lid": POSE}, NOW, poses.port)
    assert [sighting.body for sighting in poses.receive(now=7.0)] == ["lid"]
    assert complaint in poses.complaint


def test_a_port_in_use_is_named(poses):
    with pytest.raises(OSError, match=f"{poses.port}.*--pose-port"):
        PoseSocket(["cup"], poses.port)
