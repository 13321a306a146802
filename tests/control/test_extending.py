"""The examples of docs/extending.md: each does what it says, and runs as a script."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import warp as wp
from control.small_scenes import closed_loop, distance, load

import svdro_warp as sv
from svdro_warp.control.risks import RiskMeasure

EXAMPLES = Path(__file__).parents[2] / "scripts" / "examples"
GOAL = (0.3, 0.1)
PUDDLE = {"term": "keep_out", "body": "sled", "target": [0.15, 0.03, 0.06], "norm": "smooth_abs"}


@pytest.fixture(scope="module")
def examples():
    """What each script defines. Running it registers its part."""
    return {path.stem: runpy.run_path(str(path)) for path in EXAMPLES.glob("custom_*.py")}


@pytest.mark.parametrize("part", ["cost", "belief", "risk", "optimizer", "proposer"])
def test_each_example_runs_as_a_script(part, monkeypatch, capsys):
    load_scene = sv.load_scene
    brief = {"task.time_limit": 0.2}
    monkeypatch.setattr(sv, "load_scene", lambda name, overrides: load_scene(name, overrides | brief))
    runpy.run_path(str(EXAMPLES / f"custom_{part}.py"), run_name="__main__")
    assert "time_limit" in capsys.readouterr().out


def test_a_custom_term_adds_its_value_and_its_gradient(examples):
    puddle = PUDDLE | {"terminal": 2, "norm": "quadratic"}
    scene = load("sled", {"task.costs": {"puddle": puddle, "place": {"weight": 0, "terminal": 0}}})
    controller = sv.Controller(scene)
    controller.plan(scene.initial_state())
    push = np.tile([0.6, 0.15], (6, 1))
    costs, slopes = controller.objective.cost_slopes(wp.array(push, dtype=float, device="cpu"))

    def expected(parameters):
        forces = np.tile(push[0] * scene.control_limits, (len(parameters), 60, 1))
        named = dict(zip(scene.uncertain, parameters.T, strict=True))
        ends = sv.Simulator(scene).rollout(controller.state, forces, named).numpy()[:, -1]
        return 2 * np.maximum(0.06 - distance(ends, (0.15, 0.03)), 0) ** 2

    parameters = controller.belief.parameters.numpy().astype(float)
    assert expected(parameters).max() > 1e-4
    np.testing.assert_allclose(costs.numpy(), expected(parameters), rtol=1e-3, atol=1e-7)
    differences = [(expected(parameters + h) - expected(parameters - h)) / 2e-3 for h in 1e-3 * np.eye(2)]
    np.testing.assert_allclose(slopes.numpy().T, differences, rtol=0.03, atol=1e-4)


def test_the_custom_term_keeps_the_sled_out_of_the_puddle(examples):
    nearest = {}
    for weight in (0, 1000):
        scene = load("sled", {"task.costs.puddle": PUDDLE | {"weight": weight}})
        states, _ = closed_loop(sv.Controller(scene), 40)
        nearest[weight] = distance(states, (0.15, 0.03)).min()
        assert distance(states[-1], GOAL) < 0.05
    assert nearest[0] < 0.045 < nearest[1000]


def test_the_custom_risk_matches_numpy(examples):
    def expected(costs):
        mean = costs.mean(axis=-1, keepdims=True)
        return (mean + 0.5 * np.maximum(costs - mean, 0)).mean(axis=-1)

    costs = np.random.default_rng(0).uniform(1, 3, (4, 6))
    arrays = [wp.array(x, dtype=float, device="cpu") for x in (costs, np.zeros(4), np.zeros((4, 6)))]
    RiskMeasure(examples["custom_risk"]["semideviation"], 0.5)(*arrays)
    np.testing.assert_allclose(arrays[1].numpy(), expected(costs[:, 1:]), rtol=1e-5)
    slopes = (expected(costs[:, None, 1:] + 1e-6 * np.eye(5)) - expected(costs[:, None, 1:])) / 1e-6
    np.testing.assert_allclose(arrays[2].numpy()[:, 1:], slopes, atol=1e-5)


def test_the_custom_belief_keeps_the_costly_particles(examples):
    far = {"task.goals.0.position": [0.6, 0]}
    controller = sv.Controller(load("sled", far | {"controller": {"belief": "costliest", "particles": 7}}))
    before = controller.particles.mean(axis=0)
    for _ in range(30):
        controller.plan(controller.scene.initial_state())
    assert (controller.particles.mean(axis=0) > before).all()


@pytest.mark.parametrize(
    ("key", "name"), [("belief", "costliest"), ("risk", "semideviation"), ("optimizer", "random_walks")]
)
def test_a_custom_part_controls_the_sled_and_repeats_after_a_reset(examples, key, name):
    controller = sv.Controller(load("sled", {f"controller.{key}": name}))
    states, plans = closed_loop(controller, 30)
    assert distance(states[-1], GOAL) < 0.1
    assert not np.array_equal(closed_loop(sv.Controller(load("sled")), 30)[1], plans)
    controller.reset()
    np.testing.assert_array_equal(closed_loop(controller, 30)[1], plans)


def test_what_cannot_be_a_cost_term_is_refused(examples):
    with pytest.raises(TypeError, match=r"wp\.func"):
        sv.register_cost_term("plain", lambda body, other, target: (0, 0, 0))
    with pytest.raises(ValueError, match="built-in"):
        sv.register_cost_term("distance", examples["custom_cost"]["keep_out"])


def test_a_sweep_finds_a_part_that_its_script_imports(examples, tmp_path):
    overrides = {"controller.risk": "semideviation", "task.time_limit": 0.3}
    script = tmp_path / "sweep.py"
    script.write_text(
        f"""import sys
sys.path.append({str(EXAMPLES)!r})
import custom_risk
import svdro_warp as sv
from svdro_warp.experiment.sweeps.run import run_sweep

if __name__ == "__main__":
    scene = sv.load_scene({str(load("sled").path)!r}, {overrides})
    print(run_sweep(scene, ["svdro"], [0])[0].position_error)
"""
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert float(done.stdout.split()[-1]) == sv.run_trial(load("sled", overrides)).summary.position_error


class Backward:
    """Claims that going away from the goal saves time."""

    def __init__(self, situation, seed):
        self.situation, self.reset = situation, lambda: None

    def propose(self, plan, candidates):
        backward = np.tile([-0.05, 0.0], (*candidates.shape[:2], 1))
        candidates.assign(self.situation.plans_for(backward).astype(np.float32))
        return np.zeros(len(candidates))


def test_a_proposers_time_left_is_priced_and_its_moves_are_still_checked():
    sv.register_proposer("backward", Backward)
    fence = {"task.failures.strayed": {"body": "tray", "centre": [0.4, 0], "beyond": [0.47, 1]}}
    controller = sv.Controller(load("waiter", fence | {"controller.proposers": ["backward"]}))
    assert -0.07 < closed_loop(controller, 40)[0][:, 0, 0].min() < -0.02
    with pytest.raises(sv.SceneError, match="Did you mean 'backward'"):
        sv.Controller(load("waiter", {"controller.proposers": ["backwards"]}))


def test_the_custom_proposers_moves_can_be_the_only_good_ones(examples):
    calm = {"controller.noise": [1e-5, 1e-5], "bodies.sled.force_limit": {"x": 9, "y": 9}}
    servo = {"controller.servo": {"reach": 0.5}, "controller.horizon": 0.6, "controller.knots": 13}
    errors = [
        distance(closed_loop(sv.Controller(load("sled", calm | servo | more)), 30)[0][-1], GOAL)
        for more in ({}, {"controller.proposers": ["minimum_jerk"]})
    ]
    assert errors[1] < 0.05 and errors[0] > 0.3
