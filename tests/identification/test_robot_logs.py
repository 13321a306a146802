"""Logs as robots write them: slow pushes with a force sensor, set points, and a start in mid-motion."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from belief.scripted import push, windows
from estimation.late_cameras import DT, shaken_tray
from scipy.integrate import cumulative_trapezoid, odeint
from scipy.spatial.transform import Rotation

from svdro_warp.experiment.sensor import SimulatedSensor
from svdro_warp.identification.log import read_log, write_log
from svdro_warp.identification.posterior import identify
from svdro_warp.identification.spreadsheet import LogError
from svdro_warp.scene import load_scene

BOX = """
format: 1
ground: {}
bodies:
  box: {shape: {box: {size: [0.1, 0.1, 0.1]}}, mass: 1.5, position: [0, 0, 0.05]}
contacts:
  floor: {between: [box, ground]}
uncertain:
  floor.friction: {uniform: [0.05, 0.8]}
sensor:
  noise: {position: 0.001, orientation: 0.01, velocity: null, angular_velocity: null}
"""
TIP = {
    "bodies.tip": {
        "shape": {"sphere": {"radius": 0.005}},
        "mass": 1,
        "position": [-0.058, 0, 0.012],
        "free": ["x", "y"],
        "force_limit": {"x": 20, "y": 20},
    },
    "sensor.bodies": {"tip": {"position": 2e-4, "velocity": None}},
}


def box_scene(folder, overrides=None):
    (folder / "box.yaml").write_text(BOX)
    return load_scene(folder / "box.yaml", overrides=overrides)


def measured(scene, states):
    return SimulatedSensor(scene).measure(states, [np.random.default_rng(0)] * len(states))


def friction_of(scene, path):
    posterior = identify(scene, read_log(path, scene))
    return posterior.estimates[-1], posterior


@pytest.mark.parametrize("frames", [slice(None), [0, -1]], ids=["tracked", "seen twice"])
def test_a_slow_push_with_a_noisy_force_gives_force_over_weight(tmp_path, frames):
    """The log is written by hand: the box goes with the tip, which then feels 0.3 of its weight."""
    scene, times = box_scene(tmp_path, TIP), np.arange(0, 4, 0.03)
    states = np.tile(scene.initial_state(), (len(times), 1, 1))
    states[:, 1, 0] += 0.005 * times
    states[:, 0, 0] = np.maximum(states[:, 1, 0] + 0.055, 0)
    forces = np.outer(states[:, 0, 0] > 0, [0.3 * 1.5 * 9.81, 0])
    forces += np.random.default_rng(0).normal(0, 0.4, forces.shape)
    seen = measured(scene, states)
    seen[np.setdiff1d(np.arange(len(times)), np.arange(len(times))[frames]), 0] = np.nan
    write_log(tmp_path / "log.csv", scene, times, seen, times, forces)
    estimate, posterior = friction_of(scene, tmp_path / "log.csv")
    assert posterior.force_error < 0.1 and estimate.determined
    assert estimate.interval[0] < 0.3 < estimate.interval[1]
    assert estimate.median == pytest.approx(0.3, rel=0.1)


@pytest.mark.parametrize("turn", [(0, 0, 0), (0, 0, np.pi), (np.pi, 0, 0.7), (np.pi / 2, 0, -3.0)])
def test_a_slide_that_is_under_way_on_any_face(tmp_path, turn):
    """Poses alone, of a box that slows at 0.25 g."""
    scene, times = box_scene(tmp_path), np.arange(0, 0.4, 0.01)
    states = np.tile(scene.initial_state(), (len(times), 1, 1))
    states[:, 0, 0] = 1.2 * times - 0.5 * 0.25 * 9.81 * times**2
    states[:, 0, 3:7] = Rotation.from_euler("xyz", turn).as_quat()
    write_log(tmp_path / "log.csv", scene, times, measured(scene, states), times, np.zeros((len(times), 0)))
    estimate, posterior = friction_of(scene, tmp_path / "log.csv")
    assert posterior.misfit < 2 and estimate.median == pytest.approx(0.25, abs=0.02)


def test_a_friction_that_changes_within_the_log_widens_the_interval(tmp_path):
    scene = box_scene(tmp_path, {"sensor.noise.velocity": 0.005})
    times, widths = np.arange(0, 1.2, 0.02), []
    for change in (0.0, 0.03):
        states = np.tile(scene.initial_state(), (len(times), 1, 1))
        slowing = 9.81 * (0.25 + change * np.sign(times - 0.59))
        states[:, 0, 7] = 3.5 - cumulative_trapezoid(slowing, times, initial=0)
        states[:, 0, 0] = cumulative_trapezoid(states[:, 0, 7], times, initial=0)
        write_log(
            tmp_path / "log.csv", scene, times, measured(scene, states), times, np.zeros((len(times), 0))
        )
        estimate, posterior = friction_of(scene, tmp_path / "log.csv")
        assert (posterior.disagreement > 1) == bool(change)
        widths.append(np.ptp(estimate.interval))
    assert widths[1] > 2 * widths[0]


def tray_log(path, lag, columns):
    """A log of the shaken tray, with those of the tray's columns whose names, less the axis, are given."""
    recording = shaken_tray(lag)
    scene = replace(
        recording.scene, uncertain={"surface.friction": recording.scene.uncertain["surface.friction"]}
    )
    times = DT * np.arange(len(recording.states))
    seen = measured(scene, recording.states)
    seen[np.arange(len(times)) % 7 > 0, 1] = np.nan
    write_log(path, scene, times, seen, times[:-1], recording.commands)
    with path.open() as file:
        rows = list(csv.DictReader(file))
    velocities = [[float(row[f"tray.set_v{axis}"]) for axis in "xy"] for row in rows]
    for row, travel in zip(rows, cumulative_trapezoid(velocities, times, axis=0, initial=0), strict=True):
        row["tray.set_x"], row["tray.set_y"] = recording.states[0, 0, :2] + travel
    kept = [name for name in rows[0] if not name.startswith("tray.") or name[5:-1] in columns]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, kept, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return scene


@pytest.mark.parametrize(
    ("lag", "columns"),
    [(0.02, ["", "set_v"]), (0.02, ["", "set_"]), (0.02, [""]), (0.0, ["set_"])],
    ids=["poses and velocities", "poses and set points", "poses", "set points"],
)
def test_a_driven_tray_from_its_poses_or_its_set_points(tmp_path, lag, columns):
    estimate, _ = friction_of(tray_log(tmp_path / "log.csv", lag, columns), tmp_path / "log.csv")
    assert estimate.determined and estimate.interval[0] < 0.2 < estimate.interval[1]


@pytest.mark.parametrize("dropped", ["nothing", "set_v", "tray.q"])
def test_a_tray_that_tilts_shows_the_friction_at_which_its_load_slides(tmp_path, dropped):
    """The log is written by hand: past the angle of friction, the box gains g (sin - mu cos)."""
    drive = {"speed": 1, "acceleration": 5, "angular_speed": 2, "angular_acceleration": 20}
    tray = {"shape": {"box": {"size": [2, 0.5, 0.02]}, "position": [0, 0, -0.01]}, "drive": drive}
    changes = {"ground": None, "bodies.tray": tray, "contacts.floor.between": ["box", "tray"]}
    scene = box_scene(tmp_path, changes | {"sensor.bodies.tray": {"position": 1e-4, "orientation": 1e-4}})
    times, states = np.arange(0, 2.2, scene.dt), np.zeros((440, 2, 13))
    pitches = 0.1 * times**2
    gains = 9.81 * (np.sin(pitches) - 0.35 * np.cos(pitches)).clip(0)
    slid = cumulative_trapezoid(cumulative_trapezoid(gains, times, initial=0), times, initial=0)
    turns = Rotation.from_rotvec(np.outer(pitches, [0, 1, 0]))
    states[:, 0, :3] = turns.apply(np.outer(slid, [1, 0, 0]) + np.array([0, 0, 0.05]))
    states[..., 3:7], spins = turns.as_quat()[:, None], np.outer(0.2 * (times + scene.dt), np.eye(6)[4])
    write_log(tmp_path / "log.csv", scene, times[::4], measured(scene, states[::4]), times, spins)
    text = (tmp_path / "log.csv").read_text("utf-8")
    (tmp_path / "log.csv").write_text(text.replace(dropped, f"unread_{dropped}"), "utf-8")
    estimate, _ = friction_of(scene, tmp_path / "log.csv")
    assert estimate.determined and estimate.median == pytest.approx(0.35, abs=0.02)


def test_the_rise_of_a_pendulum_is_not_taken_for_a_cameras_error(tmp_path):
    hinge = {"hinge": [0, 1, 0], "at": [0, 0, 0.5]}
    pendulum = {"ground": None, "contacts": None, "bodies.box.joint": hinge, "uncertain.floor.friction": None}
    scene = box_scene(tmp_path, pendulum | {"uncertain.box.joint_damping": {"uniform": [0, 1]}})
    inertia, times = 1.5 * (0.5**2 + 0.1**2 / 6), np.arange(0, 3, 1 / 30)
    weight = 1.5 * 9.81 * 0.5
    angles = odeint(lambda y, _: [y[1], -(weight * np.sin(y[0]) + 0.3 * y[1]) / inertia], [0.25, 0], times)[
        :, 0
    ]
    turns, states = Rotation.from_rotvec(np.outer(angles, [0, 1, 0])), np.zeros((len(times), 1, 13))
    states[:, 0, :7] = np.hstack([turns.apply([0, 0, -0.5]) + np.array([0, 0, 0.55]), turns.as_quat()])
    write_log(tmp_path / "log.csv", scene, times, measured(scene, states), times[:1], np.zeros((1, 0)))
    estimate, posterior = friction_of(scene, tmp_path / "log.csv")
    assert estimate.median == pytest.approx(0.3, rel=0.05) and posterior.misfit < 2


def test_a_driven_body_needs_poses_or_set_points(tmp_path):
    scene = tray_log(tmp_path / "log.csv", 0.0, ["set_v"])
    with pytest.raises(LogError, match=r"column tray\.x: is missing"):
        read_log(tmp_path / "log.csv", scene)


def test_a_log_in_millimetres_is_refused(tmp_path):
    scene = load_scene("pusht")
    seen = np.array([measurement for _, measurement, _ in windows(scene, push, 4)])
    seen[..., :3] *= 1000
    write_log(tmp_path / "log.csv", scene, 0.05 * np.arange(4), seen, np.zeros(1), np.zeros((1, 4)))
    with pytest.raises(LogError, match=r"log\.csv:2: .* in millimetres"):
        read_log(tmp_path / "log.csv", scene)


@pytest.mark.parametrize(("speed", "determined"), [(0.25, False), (1.5, True)])
def test_beside_a_driven_finger_only_a_long_slide_determines_the_friction(tmp_path, speed, determined):
    """The slow one slides by 13 mm, which is no more than a push may stray from the model."""
    finger = {"shape": {"sphere": {"radius": 0.01}}, "position": [-0.07, 0, 0.02]}
    finger["drive"] = {"speed": 0.25, "acceleration": 2.5}
    noise = {"sensor.noise.position": 1e-4, "sensor.noise.orientation": 1e-3}
    scene, times = box_scene(tmp_path, {"bodies.finger": finger} | noise), np.arange(0, 0.8, 0.01)
    states, sliding = np.tile(scene.initial_state(), (len(times), 1, 1)), times.clip(0, speed / 0.25 / 9.81)
    states[:, 0, 0] = speed * sliding - 0.5 * 0.25 * 9.81 * sliding**2
    write_log(tmp_path / "log.csv", scene, times, measured(scene, states), times, np.zeros((len(times), 3)))
    estimate, _ = friction_of(scene, tmp_path / "log.csv")
    assert estimate.determined == determined and estimate.interval[0] < 0.25 < estimate.interval[1]
