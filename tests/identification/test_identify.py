"""`identify`, from a CSV file to the files that it writes."""

import json
from dataclasses import replace

import numpy as np
import pytest
from belief.scripted import push, rest, windows

from svdro_warp.belief.beliefs import Frozen
from svdro_warp.belief.priors import Prior
from svdro_warp.experiment.truth import draw_truth
from svdro_warp.export.identification import identify_to_directory
from svdro_warp.identification.log import read_log, write_log
from svdro_warp.identification.posterior import identify
from svdro_warp.identification.unknowns import unstated
from svdro_warp.scene import SceneError, load_scene
from svdro_warp.scene.format.sections import Distribution, Truth


@pytest.fixture(scope="module")
def scene():
    return load_scene("pusht")


def record(scene, path, policy=push, count=40, plant="warp", keep=slice(None)):
    controls, measurements, truths = zip(*windows(scene, policy, count, seed=1, plant=plant), strict=True)
    controls = np.concatenate(controls[1:])
    times, control_times = 0.05 * np.arange(count), 0.005 * np.arange(len(controls))
    write_log(path, scene, times[keep], np.array(measurements)[keep], control_times, controls)
    return truths[0]


def test_writes_estimates_a_plot_and_a_prior_that_a_scene_can_extend(scene, tmp_path):
    truth = record(scene, tmp_path / "log.csv", plant="mujoco")
    (tmp_path / "mine.yaml").write_text(
        "extends: pusht\nuncertain: {right_tip.friction: {uniform: [0.1, 1]}}"
    )
    report = identify_to_directory(load_scene(tmp_path / "mine.yaml"), tmp_path / "log.csv", tmp_path / "out")
    assert "Not determined by this log: right_tip.friction." in report  # that pusher touches nothing
    assert "poor fit" not in report
    assert (tmp_path / "out/posterior.png").read_bytes().startswith(b"\x89PNG")
    estimates = json.loads((tmp_path / "out/posterior.json").read_text())["parameters"]
    (tmp_path / "next.yaml").write_text("extends: out/prior.yaml")
    priors = load_scene(tmp_path / "next.yaml").uncertain
    assert priors["right_tip.friction"] == Distribution(uniform=(0.1, 1))
    assert priors["floor.friction"].correlation[1] < -0.5  # a push shows their product best
    for name in ("block.mass", "floor.friction"):
        assert estimates[name]["median"] == pytest.approx(truth[name], rel=0.1)
        mean, deviation = priors[name].normal
        assert abs(mean - truth[name]) < 3 * deviation < 0.3 * truth[name]


def test_a_correlated_prior_is_what_beliefs_and_trials_draw_from():
    uncertain = {
        "block.mass": {"normal": [1, 0.1]},
        "block.inertia": {"normal": [0.1, 0.01], "correlation": ["block.mass", 0.8]},
        "floor.friction": {"normal": [0.4, 0.04], "correlation": ["block.inertia", -0.9]},
    }
    scene = replace(load_scene("pusht", {"uncertain": uncertain}), truth=Truth())
    belief = Prior(scene.uncertain).to_physical(np.random.default_rng(0).standard_normal((2000, 3)))
    truths = [[draw_truth(scene, seed).scene.parameters[name] for name in uncertain] for seed in range(100)]
    for draws in (belief, Frozen(scene, 200).parameters.numpy(), np.array(truths)):
        np.testing.assert_allclose(np.corrcoef(draws.T)[[0, 1, 0], [1, 2, 2]], [0.8, -0.9, -0.72], atol=0.1)
        np.testing.assert_allclose(draws.std(axis=0), [0.1, 0.01, 0.04], rtol=0.2)
    with pytest.raises(SceneError, match="earlier"):
        load_scene(
            "pusht", {"uncertain.block.mass": {"normal": [1, 1], "correlation": ["floor.friction", 0.5]}}
        )


@pytest.mark.parametrize("fault", ["wild second frame", "repeats", "no stated noise"])
def test_a_slide_gives_its_friction_through_a_faulty_tracker(fault, tmp_path):
    noise = {"position": 0.001, "orientation": 0.005, "velocity": None, "angular_velocity": None}
    box = {"shape": {"box": {"size": [0.1, 0.08, 0.03]}}, "mass": 0.3, "position": [0, 0, 0.015]}
    keys = {"format": 1, "ground": {}, "bodies": {"box": box}}
    keys["uncertain"] = {"box-ground.friction": {"uniform": [0.05, 0.8]}}
    scene = load_scene(keys | ({} if fault == "no stated noise" else {"sensor": {"noise": noise}}))
    times, slowing = np.arange(28) / 30, 0.25 * 9.81
    sliding = np.minimum(times, 1.5 / slowing)
    poses = np.random.default_rng(0).normal([0, 0, 0.015], 0.001, (len(times), 3))
    poses[:, 0] += 1.5 * sliding - slowing * sliding**2 / 2
    poses[1] *= fault != "wild second frame"
    if fault == "repeats":
        times, poses = np.arange(84) / 90, np.repeat(poses, 3, axis=0)
    np.savetxt(
        tmp_path / "log.csv", np.c_[times, poses], "%f", ",", header="time,box.x,box.y,box.z", comments=""
    )
    low, high = identify(scene, read_log(tmp_path / "log.csv", scene)).estimates[0].interval
    assert 0.22 < low < 0.25 < high < 0.28


def test_what_a_scene_leaves_unstated_is_unknown():
    assert {"floor.pressure_spread", "block.com_z"} <= set(unstated(load_scene("arm_pusht")))
    stated = unstated(load_scene("arm_pusht", {"contacts.floor.pressure_spread": 0.55}))
    assert "floor.pressure_spread" not in stated and "tip.friction" not in stated


def test_uneven_time_stamps_give_the_same_answer(scene, tmp_path):
    medians = []
    for keep in (slice(None), [i for i in range(40) if i % 5 != 2]):
        record(scene, tmp_path / "log.csv", keep=keep)
        log = read_log(tmp_path / "log.csv", scene)
        if medians:
            log.times[1:] += np.random.default_rng(0).uniform(-1e-3, 1e-3, len(log.times) - 1)
        medians.append(np.median(identify(scene, log).samples, axis=0))
    np.testing.assert_allclose(*medians, rtol=0.1)


def test_a_log_at_rest_gives_back_the_prior(scene, tmp_path):
    record(scene, tmp_path / "log.csv", rest, 10)
    for estimate in identify(scene, read_log(tmp_path / "log.csv", scene)).estimates:
        assert estimate.relative_width == pytest.approx(1, abs=0.1)


def test_a_log_with_a_reversed_force_is_called_a_poor_fit(scene, tmp_path):
    record(scene, tmp_path / "log.csv", count=20)
    log = read_log(tmp_path / "log.csv", scene)
    write_log(log.path, scene, log.times, log.measurements, log.control_times, -log.controls)
    assert "poor fit" in identify_to_directory(scene, log.path, tmp_path / "out")


def test_a_scene_with_nothing_uncertain_is_refused(scene, tmp_path):
    record(scene, tmp_path / "log.csv", rest, 4)
    with pytest.raises(SceneError, match="uncertain: is empty"):
        identify_to_directory(replace(scene, uncertain={}), tmp_path / "log.csv", tmp_path / "out")
