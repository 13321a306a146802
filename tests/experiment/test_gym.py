import runpy
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from svdro_warp.experiment.trial import run_trial
from svdro_warp.gym import ENVIRONMENT_ID, SceneEnv, SceneVectorEnv
from svdro_warp.scene import load_scene

ROOT = Path(__file__).parents[2]
CAMERA = {"sensor.noise.velocity": None, "sensor.noise.lost_frames": 0.3}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        {"scene": "pusht"},
        {"scene": load_scene("tray_cup", CAMERA), "chunked": True},
        {"scene": "wine_glass", "plant": "mujoco"},
        {"scene": "arm_tray", "render_mode": "rgb_array"},
    ],
)
def test_gymnasiums_checker_passes(options):
    check_env(gymnasium.make(ENVIRONMENT_ID, **options).unwrapped)


def test_an_episode_is_the_trial_with_the_same_seed(puck, spies):
    scene = puck({"task.time_limit": 0.2, "sensor.delay": 0.02})
    trajectory = run_trial(scene, seed=4).trajectory
    env = SceneEnv(scene)
    observation, info = env.reset(seed=4)
    rewards = []
    for measurement in trajectory.measurements:
        np.testing.assert_allclose(observation[:13], measurement[0], rtol=1e-6)
        observation, reward, terminated, truncated, info = env.step([0.5, 0])
        rewards.append(reward)
    assert (terminated, truncated, info["outcome"]) == (False, True, "time_limit")
    np.testing.assert_array_equal(info["state"], trajectory.states[-1])
    assert sum(rewards) == pytest.approx(trajectory.position_error[0] - trajectory.position_error[-1])
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0])


@pytest.mark.parametrize(("goal", "push", "bonus"), [(0.0, 0.0, 1), (0.1, -1.0, -1)])
def test_a_goal_and_a_failure_terminate_with_their_rewards(puck, goal, push, bonus):
    failures = {"off": {"body": "puck", "beyond": [0.02, 0.02]}}
    env = SceneEnv(puck({"task.goals.0.position": [goal, 0], "task.failures": failures}))
    env.reset(seed=0)
    terminated = False
    while not terminated:
        _, reward, terminated, _, info = env.step([push, 0])
    assert reward == pytest.approx(bonus, abs=0.03) and info["is_success"] == (bonus > 0)


def test_a_lost_frame_repeats_the_last_pose_and_says_so(puck):
    env = SceneEnv(puck({"sensor.noise.lost_frames": 0.5}))
    observations = np.array([env.reset(seed=0)[0], *(env.step([0.1, 0])[0] for _ in range(12))])
    seen = observations[1:, 13] == 1
    assert 0 < seen.sum() < 12
    np.testing.assert_array_equal((np.diff(observations[:, :13], axis=0) != 0).any(axis=1), seen)


def test_the_vector_environment_matches_single_ones_through_events_and_resets():
    pour = {"at_time": 0.1, "add_mass": {"body": "glass", "mass": 0.15, "position": [0, 0, 0.14]}}
    scene = load_scene("wine_glass", {"task.time_limit": 0.3, "events": [pour]})
    batched = gymnasium.make_vec(ENVIRONMENT_ID, 3, scene=scene)
    separate = gymnasium.vector.SyncVectorEnv([lambda: SceneEnv(scene)] * 3)
    assert isinstance(batched, SceneVectorEnv)
    np.testing.assert_array_equal(batched.reset(seed=7)[0], separate.reset(seed=7)[0])
    ends = 0
    for actions in np.random.default_rng(0).uniform(-0.3, 0.3, (15, 3, 2)):
        ours, theirs = batched.step(actions), separate.step(actions)
        for one, other in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(one, other, atol=2e-3)
        np.testing.assert_array_equal(ours[4]["true_parameters"], theirs[4]["true_parameters"])
        assert ours[0] in batched.observation_space
        ends += ours[3].sum()
    assert ends == 6


@pytest.mark.parametrize("scene", ["tray_cup", "arm_tray"])
def test_a_reset_mask_does_what_it_does_in_gymnasiums_own_vector_environment(scene):
    scene = load_scene(scene, {"task.time_limit": 0.3})
    both = SceneVectorEnv(scene, 3), gymnasium.vector.SyncVectorEnv([lambda: SceneEnv(scene)] * 3)
    masks = {
        2: [False, True, False],
        6: [True, False, False],
    }  # the second, just as worlds 0 and 2 have ended
    for envs in both:
        envs.reset(seed=3)
    for step, actions in enumerate(np.random.default_rng(0).uniform(-0.1, 0.1, (10, 3, 2))):
        if step in masks:
            mask = np.array(masks[step])
            ours, theirs = (envs.reset(seed=20, options={"reset_mask": mask}) for envs in both)
            np.testing.assert_allclose(ours[0], theirs[0], atol=2e-3)
            assert ours[1]["_state"].tolist() == theirs[1]["_state"].tolist() == masks[step]
        ours, theirs = (envs.step(actions) for envs in both)
        for one, other in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(one, other, atol=2e-3)


def test_a_bad_reset_mask_is_refused(puck):
    envs = SceneVectorEnv(puck(), 2)
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.reset(options={"reset_mask": [True, False]})
    for mask in ([True], [0, 1]):
        with pytest.raises(ValueError, match=r"expected bool, \(2,\)"):
            envs.reset(options={"reset_mask": mask})


def test_a_frame_shows_the_body_where_it_is(puck):
    def column_of_the_puck(frame):
        red, _, blue = frame.astype(int).transpose(2, 0, 1)
        return np.nonzero(red > blue + 60)[1].mean()

    envs = gymnasium.make_vec(ENVIRONMENT_ID, 2, scene=puck(), render_mode="rgb_array")
    envs.reset(seed=0)
    start, _ = envs.render()
    for _ in range(3):
        envs.step([[1, 0], [-1, 0]])
    right, left = map(column_of_the_puck, envs.render())
    assert start.shape == (360, 480, 3) and start.dtype == np.uint8
    assert left + 20 < column_of_the_puck(start) < right - 20
    assert envs.metadata["render_fps"] == pytest.approx(20)
    with pytest.raises(ValueError, match="rgb_array"):
        SceneEnv(puck(), render_mode="human")


@pytest.mark.parametrize("plant", ["warp", "mujoco"])
def test_no_action_breaks_the_limits_of_a_drive(plant):
    env = SceneEnv(load_scene("arm_tray", {"task.failures": None, "sensor.delay": 0}), plant=plant)
    env.reset(seed=0)
    infos = [env.step([1, 1])[-1] for _ in range(12)]
    tray = np.array([info["state"][0] for info in infos])
    assert {info["outcome"] for info in infos} == {""}
    assert np.linalg.norm(tray[:, 7:9], axis=1).max() == pytest.approx(0.5, rel=0.1)
    assert tray[-1, :2] == pytest.approx([0.625, 0.125], abs=0.005)  # at rest in the workspace's corner


def test_goals_that_hold_together_are_one_stage():
    env = SceneEnv("arm_letters")
    observation, info = env.reset(seed=0)
    assert observation.shape == (14 * len(env.scene.bodies) + 1,) and info["goal_index"] == 0


@pytest.mark.parametrize(("action", "message"), [([0, 0, 0], r"expected \(2,\)"), ([np.nan, 0], "NaN")])
def test_a_bad_action_says_what_was_expected(puck, action, message):
    env = SceneEnv(puck())
    env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(action)


@pytest.mark.parametrize(
    "scene", [Path(__file__).with_name("puck.yaml"), "arm_tray"], ids=["puck", "arm_tray"]
)
def test_recorded_demonstrations_replay_exactly(scene, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(scene), "--episodes", "2", "--out", str(tmp_path)])
    runpy.run_path(str(ROOT / "scripts/examples/record_demonstrations.py"), run_name="__main__")
    assert (tmp_path / "demonstrations.png").stat().st_size > 0
    with np.load(tmp_path / "demonstrations.npz") as data:
        seed = int(data["seeds"][0])
        observations, actions = (data[key][data["seeds"] == seed] for key in ("observations", "actions"))
    env = SceneEnv(scene, chunked=True)
    observation, info = env.reset(seed=seed)
    for recorded, action in zip(observations, actions, strict=True):
        np.testing.assert_array_equal(observation, recorded)
        observation, *_, info = env.step(action)
    assert info["is_success"]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_a_step_limit_and_each_autoreset_mode_are_those_of_gymnasiums_own_vector_environment(puck, mode):
    options = {"scene": puck(), "max_episode_steps": 3}
    both = (
        gymnasium.make_vec(ENVIRONMENT_ID, 2, autoreset_mode=mode, **options),
        gymnasium.make_vec(ENVIRONMENT_ID, 2, "sync", {"autoreset_mode": mode}, **options),
    )
    for envs in both:
        envs.reset(seed=3)
        envs.step(np.zeros((2, 2)))
        envs.reset(options={"reset_mask": np.array([False, True])})
    ends = 0
    for actions in np.random.default_rng(0).uniform(-0.1, 0.1, (8, 2, 2)):
        ours, theirs = (envs.step(actions) for envs in both)
        for one, other in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(one, other, atol=1e-5)
        assert ours[4].keys() == theirs[4].keys()
        for world in np.flatnonzero(ours[4].get("_final_obs", [])):
            np.testing.assert_allclose(ours[4]["final_obs"][world], theirs[4]["final_obs"][world], atol=1e-5)
            np.testing.assert_allclose(
                *(i["final_info"]["state"][world] for i in (ours[4], theirs[4])), atol=1e-5
            )
        if mode == "Disabled" and ours[3].any():
            with pytest.raises(gymnasium.error.ResetNeeded):
                both[0].step(actions)
            for envs in both:
                envs.reset(options={"reset_mask": ours[3]})
        ends += ours[3].sum()
    assert ends >= 4


@pytest.mark.parametrize("option", [{"autoreset_mode": "same"}, {"max_episode_steps": 0}])
def test_a_bad_option_says_what_was_expected(option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} is .*; expected"):
        SceneVectorEnv("pusht", 2, **option)
