"""A replay shows a simulated arm where its joints put it, and every goal that holds at once."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from export.records import make_record
from pxr import UsdGeom

from svdro_warp.export.playback import open_replay
from svdro_warp.export.replay import write_replay
from svdro_warp.robot.appearance import link_parts
from svdro_warp.robot.mounted_arm import mounted_arms
from svdro_warp.scene import load_scene
from svdro_warp.scene.geometry import bounds

GANTRY = Path(__file__).parents[1] / "robot" / "gantry.yaml"


def replay_of(folder, joint_positions):
    record = make_record(load_scene(GANTRY), steps=20)
    trajectory = replace(record.trajectory, joint_positions=joint_positions, goal_index=np.zeros(21, int))
    write_replay(replace(record, trajectory=trajectory), folder / "replay.usda")
    return open_replay(folder / "replay.usda")


def position(prim, code):
    return list(UsdGeom.Xformable(prim).ComputeLocalToWorldTransform(code).ExtractTranslation())


def test_links_follow_their_joints(tmp_path):
    stage = replay_of(tmp_path, np.linspace([0.3, 0, 0.2], [0.5, 0.1, 0.3], 21))
    ram = stage.GetPrimAtPath("/Replay/Arms/arm_ram")
    assert position(ram, 0) == pytest.approx([0.3, 0, 0.2])
    assert position(ram, stage.GetEndTimeCode()) == pytest.approx([0.5, 0.1, 0.3])


def test_goals_that_hold_together_are_all_shown_and_an_arm_that_was_not_simulated_follows_its_tool(tmp_path):
    stage = replay_of(tmp_path, np.empty((21, 0)))
    ghosts = stage.GetPrimAtPath("/Replay/Goals").GetChildren()
    np.testing.assert_allclose([position(ghost, 0)[:2] for ghost in ghosts], [[0.6, 0], [0.4, 0.2]])
    assert all(UsdGeom.Imageable(ghost).ComputeVisibility(0) == "inherited" for ghost in ghosts)
    scene, end = load_scene(GANTRY), stage.GetEndTimeCode()
    tool = stage.GetPrimAtPath(f"/World/{scene.arms['arm'].carries}")
    ram = stage.GetPrimAtPath("/Replay/Arms/arm_ram")
    assert position(ram, end)[:2] == pytest.approx(position(tool, end)[:2], abs=1e-3)


def test_heavy_meshes_become_light_ones_of_the_same_size():
    model = mounted_arms(load_scene("arm_tray"))[0].model
    parts = link_parts(model)
    assert 3000 < sum(len(triangles) for link in parts for _, triangles, _ in link) < 15_000
    for link, own in zip(model.links[2:], parts[2:], strict=True):
        vertices = np.concatenate([vertices for vertices, _, _ in own])
        np.testing.assert_allclose(
            [vertices.min(axis=0), vertices.max(axis=0)], bounds(link.shapes), atol=0.012
        )
