"""What real cameras do, against the motion that they were shown."""

from dataclasses import replace

import numpy as np
import pytest
from control.small_scenes import load
from estimation.late_cameras import follow, one_row, shaken_tray
from scipy.spatial.transform import Rotation

from svdro_warp import Goal, load_scene, run_trial
from svdro_warp.belief.beliefs import Evidence, Measured
from svdro_warp.belief.priors import Prior
from svdro_warp.belief.scouts import Scouts
from svdro_warp.estimation import Estimator, MeasurementWarning
from svdro_warp.estimation.screening import Screen
from svdro_warp.estimation.symmetry import Symmetry
from svdro_warp.experiment.trial import Trial
from svdro_warp.physics import Simulator
from svdro_warp.scene import SceneError
from svdro_warp.scene.format.sections import Distribution, Sensor

TRAY, CUP = 0, 1


def turn(measurement, rotation, own=False):
    seen, rotation = Rotation.from_quat(measurement[3:7]), Rotation.from_rotvec(rotation)
    return np.r_[measurement[:3], (seen * rotation if own else rotation * seen).as_quat(), measurement[7:]]


def errors_under(spoil, estimator=None):
    """The cup's, after the first second. `spoil` maps an index and the frames to a stamp and pose."""
    recording = shaken_tray(0.02)
    frames = recording.frames(CUP, 30, 0.1)
    camera = [(frame[0], CUP, *spoil(k, [f[2:] for f in frames])) for k, frame in enumerate(frames)]
    return follow(recording, camera + recording.frames(TRAY, 100, 0.0), estimator=estimator)[0][20:, CUP]


CAMERAS = {
    "repeats": lambda k, f: (f[k][0], f[k - k % 3][1]),
    "mirrors": lambda k, f: (f[k][0], turn(f[k][1], [0.35 * (k % 15 < 4), 0, 0])),
    "flips": lambda k, f: (f[k][0], turn(f[k][1], np.pi * np.eye(3)[k // 10 % 3] * (k % 10 < 5), own=True)),
    "high": lambda k, f: (f[k][0], f[k][1] + 0.008 * np.eye(13)[2]),
    "late stamps": lambda k, f: (f[k][0] + 0.03, f[k][1]),
    "early stamps": lambda k, f: (f[k][0] - 0.03, f[k][1]),
}


@pytest.mark.parametrize("camera", CAMERAS)
def test_the_cup_is_estimated_upright_and_in_its_place(camera):
    errors = errors_under(CAMERAS[camera])
    assert np.sqrt(np.mean(errors[:, :2] ** 2)) < 0.002
    assert np.abs(errors[:, 2]).max() < 0.001 and np.abs(errors[:, 3:5]).max() < 0.01


def test_a_tilted_camera_does_not_tilt_the_cup_or_raise_it():
    tilt, foot = Rotation.from_rotvec([0.035, -0.035, 0]), np.array([0.6, 0, 0.26])

    def tilted(k, frames):
        stamp, seen = frames[k]
        return stamp, np.r_[foot + tilt.apply(seen[:3] - foot), turn(seen, tilt.as_rotvec())[3:]]

    errors = errors_under(tilted)
    assert np.abs(errors[:, :3].mean(axis=0)).max() < 0.001 and np.abs(errors[:, 3:5]).max() < 0.005


def test_the_noise_is_learned_where_the_scene_states_none():
    estimator = Estimator(Simulator(replace(shaken_tray(0.02).scene, sensor=Sensor())))
    errors = errors_under(lambda k, frames: frames[k], estimator)
    np.testing.assert_allclose(estimator.noise[CUP], [0.002, 0.01], rtol=0.3)
    assert np.abs(errors[:, 3:5]).max() < 0.01


@pytest.mark.parametrize("times", [0.4, 1, 3])
def test_the_noise_of_a_body_that_accelerates(times):
    scene, rng = load_scene("serve"), np.random.default_rng(0)
    screen = Screen(scene, scene.bodies[1])
    for t in np.cumsum(rng.uniform(0.02, 0.05, 90)):
        position = 2 * t**2 + rng.normal(0, 0.002 * times, 3)
        screen(t, np.r_[position, Rotation.from_rotvec(rng.normal(0, 0.01 * times, 3)).as_quat()])
    np.testing.assert_allclose(screen.measured, times * np.array([0.002, 0.01]), rtol=0.3)
    np.testing.assert_allclose(screen.noise, max(times, 1) * np.array([0.002, 0.01]), rtol=0.3)


def test_the_noise_of_a_round_body_that_is_seen_flipped():
    scene, rng = load_scene("serve"), np.random.default_rng(0)
    screen = Screen(scene, scene.bodies[1])
    for frame in range(90):
        seen = turn(np.array(scene.bodies[1].state[:7]), rng.normal(0, 0.03, 3))
        screen(frame / 10, turn(seen, [np.pi * (frame > 2), 0, 0], own=True))
    assert screen.measured[1] == pytest.approx(0.03, rel=0.2)


def test_a_bottle_that_falls_is_no_mirror_pose():
    scene = load_scene("serve")
    screen, times = Screen(scene, scene.bodies[1]), np.arange(15) / 30
    tilts = np.minimum(0.02 * np.exp(10 * times), np.pi / 2)
    poses = [
        np.r_[t, 0, 0, Rotation.from_rotvec([0, x, 0]).as_quat()] for t, x in zip(times, tilts, strict=True)
    ]
    kept = [screen(t, pose) is not None for t, pose in zip(times, poses, strict=True)]
    assert sum(kept) >= 13 and kept[-1]


def test_a_bottle_that_rocks_far_is_no_mirror_pose_and_is_not_steady():
    scene = load_scene("serve")
    screen, times = Screen(scene, scene.bodies[1]), np.arange(60) / 30
    for t, tilt in zip(times, 0.28 * np.sin(7 * (times - 1).clip(0)), strict=True):
        assert screen(t, np.r_[t, 0, 0, Rotation.from_rotvec([0, tilt, 0]).as_quat()]) is not None
        assert screen.steady or t > 1
    assert not screen.steady


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_camera_does_not_keep_a_resting_bottle_rocking(seed):
    scene, rng = load_scene("serve"), np.random.default_rng(seed)
    estimator, state, tilts = Estimator(Simulator(scene)), scene.initial_state(), []
    parameters = one_row(scene, {"bottle.com_z": 0.05})
    state[:, 7:] = np.nan
    for frame in range(50):
        seen = turn(state[CUP], rng.normal([0.17 * (frame == 20), 0, 0], 0.03))
        seen[:3] += rng.normal(0, 0.006, 3)
        estimator.observe(TRAY, frame / 10, state[TRAY])
        estimator.observe(CUP, frame / 10, seen)
        estimator.predict(frame / 10, parameters)
        tilts.append(2 * np.hypot(*estimator.state.numpy()[0, CUP, 3:5]))
    assert max(tilts[35:]) < 0.005


def test_a_tool_that_trails_its_set_point_is_planned_from_as_it_soon_will_be():
    recording = shaken_tray(0.03)
    estimator = Estimator(Simulator(recording.scene))
    follow(recording, recording.frames(CUP, 30, 0.1) + recording.frames(TRAY, 100, 0.0), estimator=estimator)
    with estimator.caught_up():
        ahead = estimator.state.numpy()[0].copy()
    now, step = estimator.state.numpy()[0], len(recording.commands) - 20
    set_point = recording.states[0, TRAY, :2] + 0.005 * recording.commands[:step].sum(axis=0)
    assert np.abs(now[TRAY, :2] - set_point).max() > 0.004
    np.testing.assert_allclose(ahead[TRAY, :2], set_point, atol=0.0015)
    np.testing.assert_allclose(ahead[TRAY, 7:9], recording.commands[step - 1], atol=1e-3)
    np.testing.assert_allclose(ahead[CUP] - ahead[TRAY], now[CUP] - now[TRAY], atol=1e-6)


@pytest.mark.parametrize("error", ["flips", "mirrors"])
def test_a_ball_on_a_pendulum_is_followed_by_its_place(error):
    cart = {
        "shape": {"sphere": {"radius": 0.05}},
        "position": [0, 0, 0.6],
        "drive": {"speed": 1, "acceleration": 3},
    }
    hinge = {"hinge": [0, 1, 0], "to": "cart", "at": [0, 0, 0.6]}
    bodies = {"cart": cart, "ball": {"shape": {"sphere": {"radius": 0.04}}, "mass": 0.5, "joint": hinge}}
    camera = {"position": 0.001, "orientation": 0.005, "velocity": None, "angular_velocity": None}
    task = {"goals": [{"body": "ball", "position": [1, 0, 0]}], "time_limit": 6}
    crane = {"format": 1, "bodies": bodies, "task": task, "sensor": {"bodies": {"ball": camera}}}
    assert run_trial(load_scene(crane, {"truth.camera": [error]}), plant="mujoco").summary.success


def test_a_t_looks_the_same_only_upside_down():
    symmetry, upright = Symmetry(load_scene("arm_pusht").bodies[1]), np.array([0, 0, 0.05, 1.0])
    equal = [symmetry.equal_pose(np.r_[1, 2, 3, half_turn], upright) for half_turn in np.eye(4)[:3]]
    assert equal[0] is None and equal[2] is None
    np.testing.assert_allclose(np.abs(equal[1]), [1, 2, 3, 0, 0, 0, 1], atol=1e-6)


@pytest.mark.parametrize("axis", range(3))
def test_a_thin_doors_flip_is_undone_though_it_has_turned_since_it_was_seen(axis):
    symmetry, last = Symmetry(load_scene("arm_door").bodies[1]), Rotation.from_rotvec([0.3, 0, 0.2]).as_quat()
    middle = np.array([0.15, 0, 0])  # of the panel, from the hinge
    flipped = np.r_[middle - Rotation.from_quat(np.eye(4)[axis]).apply(middle), np.eye(4)[axis]]
    np.testing.assert_allclose(np.abs(symmetry.equal_pose(flipped, last)), np.eye(7)[6], atol=1e-6)


@pytest.mark.parametrize("yaw", range(7))
def test_a_t_that_is_first_seen_upside_down_is_put_on_its_side(yaw):
    scene, true = load_scene("arm_pusht"), Rotation.from_rotvec([0, 0, yaw])
    kept = Screen(scene, scene.bodies[1])(
        0.0, turn(np.r_[0.5, 0, 0.02, true.as_quat()], [0, np.pi, 0], own=True)
    )
    assert (Rotation.from_quat(kept[3:]) * true.inv()).magnitude() < 1e-6


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize(("gap", "turned"), [(0.1, 0.0), (1.0, 0.9)])
@pytest.mark.parametrize("goal", [{"yaw": 0.0}, {"orientation": (0.6, 0, 0, 0.8)}], ids=str)
def test_a_box_that_flips_between_two_far_frames_is_turned_back(axis, gap, turned, goal):
    scene, true = load("brick"), np.r_[0, 0, 0.03, Rotation.from_rotvec([0, 0, turned]).as_quat()]
    screen = Screen(scene, scene.bodies[0])
    screen.expect(Goal(body="brick", position=(0, 0), **goal))
    screen(0.0, scene.initial_state()[0, :7])
    kept = screen(gap, turn(true, np.pi * np.eye(3)[axis], own=True))
    assert abs(kept[3:] @ true[3:]) == pytest.approx(1)


def pushed(spoil):
    """The time, the finger's speed and whether the block is unseen in each window, and the outcome."""
    trial, rows = Trial(load_scene("arm_pusht"), seed=1), []
    observe = trial.controller.observe

    def spoiled(body, time, pose):
        frame = spoil(time, pose) if body == "block" else (time, pose)
        if frame:
            observe(body, *frame)

    trial.controller.observe = spoiled
    while trial.running:
        trial.act(trial.plan())
        speed = np.linalg.norm(trial.episodes.states[0, 0, 7:10])
        rows.append((trial.progress().time, speed, trial.controller.unseen == ["block"]))
    return *np.transpose(rows), trial.summary().outcome


def assert_rests_and_resumes(spoil, until):
    times, speeds, unseen, outcome = pushed(spoil)
    blind = (times > 2.5) & (times < until)
    assert speeds[times < 1.5].max() > 0.1 and speeds[blind].max() < 0.003 and unseen[blind].all()
    assert not unseen[(times > 0.3) & (times < 1.5) | (times > until + 0.5)].any() and outcome == "reached"


def test_the_finger_rests_while_the_block_is_hidden():
    assert_rests_and_resumes(lambda t, pose: None if 1.5 < t < 4.5 else (t, pose), 4.5)


@pytest.mark.parametrize(("jump", "lasts"), [(-5, np.inf), (5, np.inf), (0.3, 1.5)])
def test_the_finger_rests_when_the_clock_jumps(jump, lasts):
    with pytest.warns(MeasurementWarning, match="block has stamps"):
        assert_rests_and_resumes(
            lambda t, pose: (t + jump * (0 < t - 1.5 < lasts), pose), 1.5 + min(lasts, 2)
        )


def test_a_tracker_that_freezes_has_lost_the_body():
    last = {}

    def frozen(t, pose):
        last.update({"pose": pose} if t < 1.5 or t > 6 else {})
        return t, last["pose"]

    times, speeds, unseen, outcome = pushed(frozen)
    blind = (times > 4.5) & (times < 6)
    assert speeds[blind].max() < 0.003 and unseen[blind].all() and outcome == "reached"


@pytest.mark.parametrize("seed", range(3))
def test_a_bottle_is_served_before_a_rough_camera(seed):
    scene = load_scene("serve", {"truth.camera": "rough"})
    record = run_trial(scene, seed=seed)
    assert record.summary.outcome == "reached"


def test_a_delay_of_days_is_refused():
    with pytest.raises(SceneError, match=r"sensor\.delay"):
        load_scene("pusht", {"sensor.delay": 1e6})


def test_one_measurement_does_not_widen_a_prior(recwarn):
    scouts = Scouts(Prior({"a.mass": Distribution(uniform=(1, 2))}), (".mass",))
    lighter, at_the_edge = np.array([50.0, -50.0]), np.array([-2.0])
    for leads in [lighter, -lighter] * 5:
        scouts.judge(leads, at_the_edge)
    assert not recwarn
    with pytest.warns(MeasurementWarning, match="a.mass below 1"):
        for _ in range(3):
            scouts.judge(lighter, at_the_edge)


def test_a_load_that_slips_more_than_its_prior_allows_widens_the_prior():
    recording = shaken_tray(0.02, **{"surface.friction": 0.1})
    told = replace(recording.scene, uncertain={"surface.friction": Distribution(uniform=(0.3, 0.6))})
    belief = Measured(told)
    frames = recording.frames(CUP, 30, 0.1) + recording.frames(TRAY, 100, 0.0)
    with pytest.warns(MeasurementWarning, match="surface.friction below"):
        for stretch in follow(recording, frames)[1]:
            belief.update(Evidence(*stretch, None))
    assert belief.parameters.numpy().min() < 0.2 and belief.parameters.numpy()[0, 0] < 0.3
    belief.reset()
    assert belief.parameters.numpy().min() >= 0.3
