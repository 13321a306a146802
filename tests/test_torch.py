"""The torch bridge behaves as any other torch operation."""

import gc
import subprocess
import sys
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch

from svdro_warp import Goal, SceneError, Simulator, load_scene
from svdro_warp.control import risks
from svdro_warp.scene.sections import Cost
from svdro_warp.torch import Particles, SceneCost, engine, robust_objective, rollout

SCENE = load_scene("pusht")


@pytest.fixture(scope="module")
def sim():
    return Simulator(SCENE)


def push(size=2, steps=12, dtype=torch.float32):
    """Leaf tensors for a sliding T that the left pusher is about to hit off centre."""
    state = torch.tensor(SCENE.initial_state(), dtype=dtype)
    state[0, 7:9] = torch.tensor([0.1, 0.2])
    state[1, [0, 1, 7]] = torch.tensor([-0.352, 0.04, 0.5], dtype=dtype)
    noise = torch.rand(size, steps, 4, dtype=dtype, generator=torch.Generator().manual_seed(0))
    mass = torch.linspace(0.4, 0.8, size, dtype=dtype)
    return [tensor.requires_grad_() for tensor in (state, 4 + noise, mass)]


def loss_of(sim, state, controls, mass):
    return rollout(sim, state, controls, {"block.mass": mass})[:, -1, 0].square().sum()


def gradients_of(sim, *inputs):
    return torch.autograd.grad(loss_of(sim, *inputs), inputs)


def assert_same(ours, theirs):
    torch.testing.assert_close(ours, theirs, rtol=0, atol=0)


def test_importing_the_package_does_not_import_torch():
    code = "import sys, svdro_warp as sv; sv.Simulator, sv.Controller; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_states_are_those_of_the_simulator(sim):
    _, controls, mass = push()
    params = {"block.mass": mass, "floor.friction": 0.3}
    states = rollout(sim, sim.initial_state(), controls, params)
    params["block.mass"] = mass.detach().numpy()
    expected = sim.rollout(sim.initial_state(), controls.detach().numpy(), params)
    np.testing.assert_array_equal(states.detach().numpy(), expected.numpy())


def test_gradcheck_through_contact_for_state_controls_and_every_kind_of_parameter(sim):
    state, controls, _ = push(steps=6, dtype=torch.float64)
    nominal = {
        name: value for name, value in SCENE.parameters.items() if name.startswith(("block.", "floor."))
    }
    nominal |= {
        name: SCENE.parameters[name] for name in ("left.mass", "left_tip.friction", "left_tip.stiffness")
    }
    nudges = torch.zeros(len(nominal), dtype=torch.float64, requires_grad=True)

    def final(state, controls, nudges):
        params = {
            name: value + (abs(value) + 0.01) * nudges[k] for k, (name, value) in enumerate(nominal.items())
        }
        return rollout(sim, state, controls, params)[:, -1, :2]

    assert torch.autograd.gradcheck(final, (state, controls, nudges), eps=1e-7, atol=1e-5, rtol=1e-4)
    assert torch.autograd.grad(final(state, controls, nudges).sum(), nudges)[0].all()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_single_steps_in_a_loop_are_one_long_rollout(sim, dtype):
    inputs = state, controls, mass = push(dtype=dtype)
    for control in controls.unbind(1):
        state = rollout(sim, state, control[:, None], {"block.mass": mass})[:, -1]
    assert state.dtype == dtype
    loss = state[:, 0].square().sum()
    assert_same(loss, loss_of(sim, *inputs))
    torch.testing.assert_close(
        torch.autograd.grad(loss, inputs), gradients_of(sim, *inputs), rtol=1e-3, atol=1e-5
    )


def test_inputs_are_read_in_place(sim, monkeypatch):
    state, controls, mass = push()
    seen, forward_on = {}, engine.BorrowingBatch.forward_on
    monkeypatch.setattr(
        engine.BorrowingBatch,
        "forward_on",
        lambda self, batch: (seen.update(batch), forward_on(self, batch)),
    )
    states = rollout(sim, state, controls, {"block.mass": mass})
    for name, tensor in {"start": state, "controls": controls, "states": states}.items():
        assert seen[name].ptr == tensor.data_ptr()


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
    with pytest.raises(RuntimeError, match="no autograd formula"):
        slope.sum().backward()


def test_memory_is_flat_over_1000_iterations(sim):
    inputs = push(steps=1)

    def memory_after(iterations):
        for _ in range(iterations):
            loss_of(sim, *inputs).backward()
        gc.collect()
        return tracemalloc.get_traced_memory()[0], sum(type(x) is torch.Tensor for x in gc.get_objects())

    memory_after(1)
    tracemalloc.start()
    (bytes_before, tensors_before), (bytes_after, tensors_after) = memory_after(20), memory_after(1000)
    tracemalloc.stop()
    assert bytes_after - bytes_before < 250_000  # Python's own caches fill up by about 100 kB
    assert tensors_after == tensors_before


def test_a_graph_outlives_its_simulator_without_keeping_it(sim):
    inputs, passing = push(), Simulator(SCENE)
    loss, reference = loss_of(passing, *inputs), weakref.ref(passing)
    del passing
    gc.collect()
    assert reference() is None
    assert_same(torch.autograd.grad(loss, inputs), gradients_of(sim, *inputs))


def test_threads_may_share_a_simulator(sim):
    state, controls, mass = push(16, 75)
    jobs = [(state, (scale * controls).detach().requires_grad_(), mass) for scale in np.linspace(0.5, 1.5, 8)]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(lambda job: gradients_of(sim, *job), jobs))
    assert_same(together, [gradients_of(sim, *job) for job in jobs])


def test_a_scene_with_no_controls():
    sim = Simulator(replace(SCENE, bodies=tuple(replace(body, force_limit=()) for body in SCENE.bodies)))
    state = push()[0]
    rollout(sim, state, torch.zeros(1, 5, 0))[0, -1, 0, 0].backward()
    assert state.grad[0, 0] > 0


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


@pytest.mark.parametrize(
    ("argument", "value", "error", "message"),
    [
        ("sim", SCENE, TypeError, "expected a Simulator"),
        ("controls", np.zeros((2, 3, 4)), TypeError, "expected a tensor"),
        ("controls", torch.zeros(2, 3, 4, dtype=torch.float16), TypeError, "torch.float32 or torch.float64"),
        ("controls", torch.zeros(3, 4), ValueError, r"expected shape \(B, T, controls\)"),
        ("controls", torch.zeros(2, 3, 5), ValueError, r"expected shape \(B, T, 4\)"),
        ("controls", torch.zeros(0, 3, 4), ValueError, "at least 1"),
        ("controls", torch.full((2, 3, 4), torch.nan), ValueError, "expected finite"),
        ("state", torch.ones(3, 13, dtype=torch.float64), TypeError, "expected dtype torch.float32"),
        ("state", torch.ones(3, 13, device="meta"), ValueError, "expected a tensor on cpu"),
        ("state", torch.ones(3, 12), ValueError, r"expected shape \(3, 13\)"),
        ("state", None, TypeError, "expected a tensor or real numbers"),
        ("params", {"block.mas": 1.0}, ValueError, "Did you mean 'block.mass'"),
        ("params", {"block.mass": torch.ones(2, 1)}, ValueError, r"expected a scalar or shape \(2,\)"),
        ("params", {"block.mass": torch.tensor(-1.0)}, ValueError, "expected values above zero"),
        ("params", torch.ones(2), TypeError, "expected a mapping"),
    ],
)
def test_a_bad_argument_is_named_with_what_was_expected(sim, argument, value, error, message):
    good = {"sim": sim, "state": sim.initial_state(), "controls": torch.zeros(2, 3, 4)}
    with pytest.raises(error, match=f"^{argument}.*{message}"):
        rollout(**good | {argument: value})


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


def test_a_bad_goal_or_a_missing_prior_is_refused(sim):
    with pytest.raises(ValueError, match="'blok' is not a body"):
        SceneCost(sim, goal=Goal(body="blok", position=(0, 0)))
    with pytest.raises(SceneError, match="at least one uncertain parameter"):
        Particles(Simulator(replace(SCENE, uncertain={})))


@pytest.mark.parametrize(
    ("risk", "formula"),
    [
        (risks.Gap(0.7), lambda c: c[..., 0] + 0.7 * (c[..., 1:] - c[..., :1]).mean(-1)),
        (risks.WorstCase(), lambda c: c[..., 1:].amax(-1)),
    ],
)
def test_the_robust_objective_is_its_formula(risk, formula):
    costs = torch.rand(2, 3, 6, generator=torch.Generator().manual_seed(0), requires_grad=True)
    values = robust_objective(costs, risk), formula(costs)
    torch.testing.assert_close(*values)
    torch.testing.assert_close(*(torch.autograd.grad(value.square().sum(), costs) for value in values))


def test_particles_move_toward_a_high_loss_and_stay_in_the_prior(sim):
    particles = Particles(sim, 8)
    before = particles.values[0].detach()
    for _ in range(50):
        params = particles.params(repeats=2)
        costs = (params["block.mass"] / params["floor.friction"]).view(2, 9).mean(0)
        particles.step(costs)
    costs.sum().backward()  # the graph is still whole
    mean, rest = particles.values[0], particles.values[1:].detach().numpy()
    assert mean[0] > before[0] + 0.1
    assert mean[2] < before[2] - 0.05
    low, high = np.transpose([prior.uniform for prior in SCENE.uncertain.values()])
    assert ((low < rest) & (rest < high)).all()
    with pytest.raises(ValueError, match="a function of the current"):
        particles.step(costs)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")
def test_on_cuda_it_runs_on_the_current_stream(sim):
    expected = gradients_of(sim, *push(dtype=torch.float64))
    with torch.cuda.stream(torch.cuda.Stream()):
        inputs = [tensor.detach().cuda() for tensor in push(dtype=torch.float64)]
        torch.cuda._sleep(100_000_000)  # a launch on any other stream would read the copies too early
        found = gradients_of(Simulator(SCENE, "cuda:0"), *((1 * x).requires_grad_() for x in inputs))
        torch.testing.assert_close([x.cpu() for x in found], expected)
