"""A scene's own cost, in torch."""

from dataclasses import replace

import pytest
import torch
from torch_bridge.pushes import SCENE, push

from svdro_warp import Goal, SceneError, Simulator, load_scene
from svdro_warp.scene.format.sections import Cost
from svdro_warp.torch import Particles, SceneCost


def test_the_scene_cost_is_the_sum_that_the_file_describes():
    terms = {"place": Cost(term="goal_position", weight=2, terminal=3)}
    scene = replace(SCENE, task=SCENE.task.model_copy(update={"costs": terms}))
    goal = Goal(body="block", position=(0.1, -0.3))
    state, controls, _ = push()
    states, costs = SceneCost(Simulator(scene), goal=goal)(state, controls)
    squares = (states[:, :, 0, :2] - torch.tensor(goal.position)).square().sum(-1)
    expected = 2 * 0.02 * squares[:, :-1:4].sum(1) + 3 * squares[:, -1]
    torch.testing.assert_close(costs, expected)
    torch.testing.assert_close(
        *(torch.autograd.grad(c.sum(), controls, retain_graph=True) for c in (costs, expected))
    )


def test_costs_add_up_over_segments(sim):
    state, controls, _ = push(steps=20)
    running, whole = SceneCost(sim, terminal=False), SceneCost(sim)
    states, first = running(state, controls[:, :8])
    costs = first + whole(states[:, -1], controls[:, 8:])[1], whole(state, controls)[1]
    torch.testing.assert_close(*costs)
    torch.testing.assert_close(*(torch.autograd.grad(cost.sum(), controls) for cost in costs))


def test_gradcheck_of_the_scene_cost(sim):
    cost = SceneCost(sim)
    inputs = push(steps=6, dtype=torch.float64)
    assert torch.autograd.gradcheck(lambda s, u, m: cost(s, u, {"block.mass": m})[1], inputs, eps=1e-7)


@pytest.mark.parametrize("name", ["arm_tray", "serve", "arm_pusht"])
def test_gradcheck_of_a_scene_that_writes_no_costs(name):
    driven = Simulator(load_scene(name))
    assert not driven.scene.task.costs
    cost, count = SceneCost(driven), len(driven.scene.control_names)
    speeds = torch.linspace(0.002, 0.03, 8 * count, dtype=torch.float64).view(1, 8, count).requires_grad_()

    def costs(speeds):
        return cost(driven.initial_state(), speeds)[1]

    assert costs(speeds) > 0 and torch.autograd.grad(costs(speeds), speeds)[0].any()
    assert torch.autograd.gradcheck(costs, speeds, atol=1e-6, rtol=1e-3)


def test_a_bad_goal_or_a_missing_prior_is_refused(sim):
    with pytest.raises(ValueError, match="'blok' is not a body"):
        SceneCost(sim, goal=Goal(body="blok", position=(0, 0)))
    with pytest.raises(SceneError, match="at least one uncertain parameter"):
        Particles(Simulator(replace(SCENE, uncertain={})))
