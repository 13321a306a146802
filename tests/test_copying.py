"""A deep copy, or a pickle in another process, carries on exactly as the original does."""

import copy
import gc
import io
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
import warp as wp

import svdro_warp as sv
from svdro_warp.control import METHODS
from svdro_warp.control.risks import Gap
from svdro_warp.gym import ENVIRONMENT_ID, SceneVectorEnv
from svdro_warp.physics.copying import Copyable
from svdro_warp.torch import Particles, SceneCost, robust_objective, rollout

EXAMPLES = Path(__file__).parents[1] / "scripts" / "examples"


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


def assert_carries_on(original, proceed, ways=(copy.deepcopy, pickled)):
    """The original runs first and is then dropped, so a copy that shared any of its memory would differ."""
    copies = [way(original) for way in ways]
    expected = proceed(original)
    vars(original).clear()
    gc.collect()
    for twin in copies:
        np.testing.assert_equal(proceed(twin), expected)


def closed_loop(controller, state, windows):
    simulator, seen = sv.Simulator(controller.scene), []
    for _ in range(windows):
        controls = controller.plan(state)
        state = simulator.rollout(state, controls[None]).numpy()[0, -1]
        seen += [controls, controller.particles, state]
    return seen


def under_way(name, overrides=None):
    scene = sv.load_scene(name, overrides)
    controller = sv.Controller(scene, seed=3)
    return controller, closed_loop(controller, scene.initial_state(), 5)[-1]


class Holder(Copyable):
    pass


def test_views_stay_views_of_the_copy():
    holder = Holder()
    holder.array = wp.array(np.arange(12.0).reshape(3, 4), dtype=float, device="cpu")
    holder.column, holder.reversed = holder.array[:, 1], holder.array.numpy()[::-1]
    holder.total, holder.vector = lambda: holder.array.numpy().sum(), 2.0 * wp.vec3(1.0, 2.0, 3.0)
    for twin in (copy.deepcopy(holder), pickled(holder)):
        twin.column.fill_(-1.0)
        assert twin.reversed[0].tolist() == [8, -1, 10, 11] and twin.total() == 48
        assert list(twin.vector) == [2, 4, 6]
    assert holder.total() == 66 and copy.copy(holder).array is holder.array


@pytest.mark.parametrize("dtype", [wp.float32, wp.float64])
def test_a_simulator(dtype):
    simulator = sv.Simulator(sv.load_scene("pusht"), dtype=dtype)
    assert_carries_on(simulator, lambda sim: sim.rollout(sim.initial_state(), np.full((1, 60, 4), 5)).numpy())


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        *(("pusht", {"controller.method": method}) for method in METHODS),
        ("tray_cup", {"controller.optimizer": "refined", "sensor.delay": 0.05}),
        ("arm_tray", {}),
        ("arm_pusht", {}),
        ("serve", {}),
    ],
    ids=lambda value: value if isinstance(value, str) else "-".join(map(str, value.values())),
)
def test_a_controller_in_mid_run(name, overrides):
    controller, state = under_way(name, overrides)
    assert_carries_on(controller, lambda twin: closed_loop(twin, state, 4))


def test_a_controller_with_parts_of_ones_own(monkeypatch):
    monkeypatch.delitem(sys.modules, "custom_risk", raising=False)  # its equal kernel could be pickled
    for part in ("belief", "optimizer", "risk"):
        runpy.run_path(str(EXAMPLES / f"custom_{part}.py"))
    parts = {"belief": "costliest", "optimizer": "random_walks", "risk": "semideviation"}
    controller, state = under_way("pusht", {f"controller.{part}": name for part, name in parts.items()})
    with pytest.raises(pickle.PicklingError, match=r"semideviation.*top level of a module"):
        pickle.dumps(controller)
    assert_carries_on(controller, lambda twin: closed_loop(twin, state, 3), [copy.deepcopy])


def test_a_controller_in_a_new_process(tmp_path):
    controller, state = under_way("pusht")
    (tmp_path / "saved").write_bytes(pickle.dumps((controller, state)))
    code = """
import pickle, sys
controller, state = pickle.load(open(sys.argv[1], "rb"))
sys.stdout.buffer.write(pickle.dumps([controller.plan(state) for _ in range(3)]))
"""
    done = subprocess.run([sys.executable, "-c", code, tmp_path / "saved"], capture_output=True)
    assert done.stderr == b""
    np.testing.assert_equal(pickle.loads(done.stdout), [controller.plan(state) for _ in range(3)])


@pytest.mark.parametrize(
    ("name", "plant"), [("tray_cup", "warp"), ("tray_cup", "mujoco"), ("arm_tray", "mujoco")]
)
def test_an_environment_in_mid_episode(name, plant):
    def proceed(env):
        return [env.step(0.2 * env.action_space.sample()) for _ in range(4)], env.render(), env.reset()

    env = gymnasium.make(ENVIRONMENT_ID, scene=name, plant=plant, render_mode="rgb_array")
    env.reset(seed=0)
    env.action_space.seed(0)
    env.step(0.2 * env.action_space.sample())
    env.render()
    assert_carries_on(env, proceed)


def test_a_vector_environment():
    envs = SceneVectorEnv(sv.load_scene("pusht", {"task.time_limit": 0.15}), 3)
    envs.reset(seed=0)
    envs.step(np.ones((3, 4)))
    assert_carries_on(envs, lambda twin: [twin.step(np.ones((3, 4))) for _ in range(4)])


class Planner(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.sim = sv.Simulator(sv.load_scene("pusht"))
        self.cost, self.particles, self.risk = SceneCost(self.sim), Particles(self.sim, 3), Gap(1.0)
        self.controls = torch.nn.Parameter(torch.full((1, 60, 4), 5.0))

    def forward(self):
        start = self.sim.initial_state()
        _, costs = self.cost(start, self.controls.expand(4, -1, -1), self.particles.params())
        self.particles.step(costs)
        loss = robust_objective(costs, self.risk) + rollout(self.sim, start, self.controls).sum()
        (slopes,) = torch.autograd.grad(loss, self.controls)
        return loss.item(), slopes.numpy(), self.particles.values.detach().numpy()


def test_a_torch_module_that_holds_them():
    def saved(module):
        torch.save(module, file := io.BytesIO())
        return torch.load(io.BytesIO(file.getvalue()), weights_only=False)

    module = Planner()
    module()
    assert_carries_on(module, lambda twin: [twin(), twin()], [copy.deepcopy, saved])
