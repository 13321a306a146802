"""The check's kernel against the referee's measure of a failure."""

import numpy as np
import pytest
import warp as wp

import svdro_warp as sv
from svdro_warp.control.automatic_costs import walls_of
from svdro_warp.control.severities import LOST, Severities
from svdro_warp.scene.geometry.rotations import rotation_matrix, turned


@pytest.mark.parametrize("name", ["serve_three", "serve_tilting", "tray_cup"])
def test_severities_are_those_of_the_limits(name):
    scene, rng = sv.load_scene(name), np.random.default_rng(0)
    names = scene.body_names
    paths = np.tile(scene.initial_state(), (20, 3, 1, 1))
    paths[..., :3] += rng.normal(0, 0.02, paths[..., :3].shape)
    paths[..., 3:7] = turned(paths[..., 3:7], rng.normal(0, 0.1, paths[..., :3].shape))
    errors = rng.normal(0, 0.01, (20, len(names), 3))
    expected = np.full((2, len(names), 20), -LOST)
    for worst, places in zip(expected, (paths[..., :3], paths[..., :3] + errors[:, None]), strict=True):
        for limit, onset in walls_of(scene).values():
            reached = limit.reached(names, places, rotation_matrix(paths[..., 3:7])).max(axis=1)
            own = worst[names.index(limit.body)]
            own[:] = np.maximum(own, (reached - onset) / (limit.bound - onset))
    paths[0, 1, 1, 0], expected[:, 1, 0] = np.nan, LOST
    arrays = (wp.array(array, dtype=float, device="cpu") for array in (paths, errors))
    np.testing.assert_allclose(Severities(scene, *arrays, names)(), expected, atol=1e-3)
