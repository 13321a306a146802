"""Under autograd and `torch.compile`, a rollout behaves as any other torch operation."""

import pytest
import torch
from torch_bridge.pushes import assert_same, gradients_of, loss_of, push

from svdro_warp import Simulator, load_scene
from svdro_warp.control import risks
from svdro_warp.torch import SceneCost, robust_objective, rollout


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_without_gradients_no_graph_is_made(sim, mode):
    with mode():
        loss = loss_of(sim, *push())
    assert not loss.requires_grad
    assert loss == loss_of(sim, *push())


def test_leaves_and_other_tensors_get_the_same_gradient_once(sim):
    leaves = push()
    loss = loss_of(sim, *leaves)
    assert all(leaf.grad is None for leaf in leaves)
    loss.backward()
    assert_same([leaf.grad for leaf in leaves], gradients_of(sim, *(1 * leaf for leaf in push())))


def test_a_retained_graph_gives_the_same_gradient_again(sim):
    state, controls, _ = push()
    states = rollout(sim, state, controls)
    seed = torch.ones_like(states)
    first, second = (
        torch.autograd.grad(states, (state, controls), seed, retain_graph=True) for _ in range(2)
    )
    assert_same(first, second)
    assert (seed == 1).all()


def test_another_rollout_before_backward_changes_nothing(sim):
    inputs = state, controls, mass = push()
    expected, states = gradients_of(sim, *inputs), rollout(sim, state, controls)
    loss, kept = loss_of(sim, *inputs), states.clone()
    gradients_of(sim, state, -controls, 2 * mass)
    rollout(sim, state, -controls)
    assert_same(torch.autograd.grad(loss, inputs), expected)
    assert_same(states, kept)


def test_transposed_sliced_and_expanded_tensors(sim):
    state, controls, mass = push()
    views = (
        state.T.contiguous().T.expand(2, -1, -1),
        controls.transpose(0, 2).repeat_interleave(2, dim=1).transpose(0, 2)[:, ::2],
        mass[1:].expand(2),
    )
    assert not any(view.is_contiguous() for view in views)
    results = []
    for inputs in (views, [view.contiguous() for view in views]):
        states = rollout(sim, inputs[0], inputs[1], {"block.mass": inputs[2]})
        results.append((states, torch.autograd.grad(states.sum(), inputs)))
    assert_same(*results)


def test_an_input_changed_in_place_is_detected(sim):
    state, controls, mass = push()
    controls = 1 * controls
    loss = loss_of(sim, state, controls, mass)
    controls += 1
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        loss.backward()


def test_a_second_derivative_is_refused(sim):
    inputs = push()
    (slope,) = torch.autograd.grad(loss_of(sim, *inputs), inputs[2], create_graph=True)
    with pytest.raises(RuntimeError, match="no second derivative"):
        slope.sum().backward()


def test_torch_compile_captures_one_graph_for_each_simulator_and_any_size(sim):
    cost, risk = SceneCost(sim), risks.Gap(0.5)

    def objective(sim, state, controls, mass):
        middle = rollout(sim, state, controls.tanh(), {"block.mass": mass, "floor.friction": 0.3})[:, -1]
        return robust_objective(cost(middle, controls, {"block.mass": mass})[1], risk)

    compiled = torch.compile(objective, fullgraph=True, backend="aot_eager")
    other = Simulator(load_scene("pusht", {"physics.dt": 0.002}))
    for simulator, size in ((sim, 2), (other, 2), (sim, 3)):
        inputs = push(size)
        values = [function(simulator, *inputs) for function in (compiled, objective)]
        torch.testing.assert_close(*values)
        torch.testing.assert_close(*(torch.autograd.grad(value, inputs) for value in values))
