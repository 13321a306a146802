"""The policies for gym-pusht and Fetch, and the scenes that the pushing benchmark makes."""

import runpy
from pathlib import Path

import pytest
import trimesh

ROOT = Path(__file__).parents[3]


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts" / "benchmarks")
    return runpy.run_path(str(ROOT / "scripts" / "benchmarks" / "pushing.py"))


def test_the_policy_solves_an_episode_of_gym_pusht():
    pytest.importorskip("gym_pusht", exc_type=ImportError)  # its OpenCV needs libGL
    environment = pytest.importorskip("gymnasium").make("gym_pusht/PushT-v0", obs_type="state")
    policy = runpy.run_path(str(ROOT / "scripts" / "examples" / "push_gym_t.py"))["Policy"](0)
    observation, solved, timed_out = environment.reset(seed=0)[0], False, False
    while not (solved or timed_out):
        action = policy(observation)
        assert action in environment.action_space
        observation, _, solved, timed_out, _ = environment.step(action)
    assert solved


@pytest.mark.parametrize("env_id", ["FetchPush-v4", "FetchSlide-v4"])
def test_the_policy_solves_episodes_of_fetch(env_id, monkeypatch):
    mujoco = pytest.importorskip("mujoco")
    monkeypatch.setattr(mujoco, "mjtJoint", mujoco.mjtJoint)  # the script replaces it
    pytest.importorskip("gymnasium_robotics")
    fetch = runpy.run_path(str(ROOT / "scripts" / "examples" / "fetch.py"))
    environment = fetch["make_environment"](env_id)
    assert sum(fetch["run_episode"](environment, seed) < 0.05 for seed in range(5)) >= 3


@pytest.mark.parametrize("letter", "SVDR")
def test_the_shipped_letters_are_the_scripts(benchmark, letter, tmp_path):
    shipped = trimesh.load_mesh(ROOT / "assets" / "letters" / f"{letter}.obj")
    assert shipped.is_watertight
    assert shipped.extents[1:] == pytest.approx((0.09, 0.035), abs=2e-4)
    assert shipped.center_mass == pytest.approx((0, 0, 0.0175), abs=2e-4)
    made = trimesh.load_mesh(benchmark["write_letter"](letter, tmp_path))
    assert made.volume == pytest.approx(shipped.volume, rel=1e-2)


def test_a_shorter_word_starts_each_letter_in_the_next_ones_place(benchmark):
    scene = benchmark["word_scene"](3, {})
    places = [goal.position for goal in scene.task.goals]
    assert scene.body_names == ["finger", "S", "V", "D"]
    assert [body.position[:2] for body in scene.bodies[1:]] == places[1:] + places[:1]
