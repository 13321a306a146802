"""Made-up trials with known motion, so that the exporters are tested without a controller."""

import json

import numpy as np
from scipy.spatial.transform import Rotation

from svdro_warp.experiment.results.record import Record, Summary, Trajectory
from svdro_warp.scene import load_scene

WINDOW = 10
CRATE = {"shape": {"box": {"size": [0.3, 0.1, 0.2]}}, "mass": 1, "position": [0, 0, 0.1]}
FINGER = {
    "shape": {"sphere": {"radius": 0.05}},
    "mass": 1,
    "position": [-0.5, 0.1, 0.06],
    "free": ["x", "y"],
    "force_limit": {"x": 1, "y": 1},
}


def make_scene(directory, **sections):
    """A crate and a finger on the ground, with any sections replaced."""
    document = {
        "format": 1,
        "ground": {"friction": 0.4},
        "bodies": {"crate": CRATE, "finger": FINGER},
        "uncertain": {"crate.mass": {"uniform": [0.5, 2]}, "crate.inertia": {"log_uniform": [0.001, 0.1]}},
        "task": {"goals": [{"body": "crate", "position": [0.4, 0.2], "yaw": 0.5}]},
    }
    path = directory / "scene.yaml"
    path.write_text(json.dumps(document | sections, ensure_ascii=False), encoding="utf-8")
    return load_scene(path)


def make_record(scene, steps=200, *, spin=(0.0, 0.0, 0.6), events=(), outcome="reached"):
    """Bodies drift apart and turn by `spin`, and the goals take equal turns. Events are (time, index)."""
    rng = np.random.default_rng(0)
    times = np.arange(steps + 1) * scene.dt
    progress = np.linspace(0, 1, steps + 1)
    states = np.tile(scene.initial_state(), (steps + 1, 1, 1))
    for body in range(len(scene.bodies)):
        states[:, body, :2] += np.outer(progress, [0.1, 0.07 - 0.05 * body])
        turn = Rotation.from_rotvec(np.outer(progress, spin) / (1 + body))
        states[:, body, 3:7] = (turn * Rotation.from_quat(states[0, body, 3:7])).as_quat()

    plans = np.arange(0, steps, WINDOW)
    truth = np.array([scene.parameters[name] for name in scene.uncertain])
    spread = np.linspace(0, 0.1, 6)[:, None, None] * rng.uniform(-1, 1, (4, 1, len(scene.bodies), 3))
    trajectory = Trajectory(
        times=times,
        states=states,
        controls=np.zeros((steps, len(scene.control_names))),
        goal_index=np.arange(steps + 1) * len(scene.task.goals) // (steps + 1),
        position_error=0.3 * (1 - progress) ** 2,
        angle_error=0.5 * (1 - progress),
        plan_times=times[plans],
        measurements=states[plans],
        particles=truth * np.exp(0.1 * np.sin(times[plans, None, None] + rng.uniform(0, 6, (4, len(truth))))),
        true_parameters=np.tile(truth, (len(plans), 1)),
        predicted_paths=states[plans, None, None, :, :3] + spread * [1, 1, 0],
        event_times=np.array([time for time, _ in events], dtype=float),
        event_index=np.array([index for _, index in events], dtype=int),
    )
    return Record(scene, make_summary(scene=scene.name, outcome=outcome, duration=times[-1]), trajectory)


def make_summary(*, scene="crate", method="svdro", outcome="reached", duration=1.0, position_error=0.004):
    success = outcome == "reached"
    return Summary(
        scene=scene,
        method=method,
        plant="warp",
        seed=0,
        success=success,
        outcome=outcome,
        time_to_goal=duration if success else None,
        duration=duration,
        goals_reached=int(success),
        goals_attempted=1,
        position_error=position_error,
        angle_error=0.01,
        plan_ms_median=2.0,
        plan_ms_p99=3.0,
        rollout_steps_per_plan=1000,
    )
