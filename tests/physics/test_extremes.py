"""Rare states and extreme parameters."""

from dataclasses import replace

import numpy as np
import pytest
from validation import extremes, pairings
from validation.gradients import taped_gradients, with_all_parameters
from validation.rigs import copies

from svdro_warp.physics import Simulator


def test_10000_random_states_and_parameters_give_finite_states_and_gradients():
    failures, count = extremes.count_non_finite(10_000, steps=5)
    assert count >= 10_000
    assert failures == 0


def test_no_passive_scene_gains_energy():
    assert extremes.energy_gains(2_000).max() < 1e-4


@pytest.mark.parametrize(("first", "second"), pairings.PAIRS)
@pytest.mark.parametrize("friction", [0.0, 0.5])
def test_coincident_centres_corners_and_zero_slip_give_finite_gradients(first, second, friction):
    scene, _ = pairings.collision(first, second)
    scene = replace(scene, contacts=(replace(scene.contacts[0], friction=friction),))
    offsets = [[0, 0, 0], [0, 0, 0.05], [0, 0, 0.1], [0.07, 0.06, 0.05], [0.14, 0.12, 0.1], [0.14, 0, 0]]
    state = copies(scene, 16)
    state[:, 0, :3] = np.resize(offsets, (16, 3))
    states, slopes = taped_gradients(
        Simulator(scene), with_all_parameters(scene, state, np.zeros((16, 3, 0)))
    )
    assert all(np.isfinite(values).all() for values in (states, *slopes.values()))
