"""`identify`, from a CSV file to the files that it writes."""

import json
from dataclasses import replace

import numpy as np
import pytest
from belief.scripted import push, rest, windows

from svdro_warp.export.identification import identify_to_directory
from svdro_warp.identification.log import read_log, write_log
from svdro_warp.identification.posterior import identify
from svdro_warp.scene import SceneError, load_scene
from svdro_warp.scene.format.sections import Distribution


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
    for name in ("block.mass", "floor.friction"):
        assert estimates[name]["median"] == pytest.approx(truth[name], rel=0.1)
        mean, deviation = priors[name].normal
        assert abs(mean - truth[name]) < 3 * deviation < 0.3 * truth[name]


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
