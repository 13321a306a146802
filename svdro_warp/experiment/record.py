"""What one trial leaves behind."""

from dataclasses import dataclass

import numpy as np

from svdro_warp.scene.model import Scene


@dataclass(frozen=True)
class Summary:
    """The outcome of a trial: `summary.json`, and one row of `trials.csv`."""

    scene: str
    method: str
    plant: str
    seed: int
    success: bool
    outcome: str  # "reached", "time_limit", "interrupted", "diverged", or the name of a failure
    time_to_goal: float | None  # s; when the last goal had held for long enough
    duration: float  # s
    goals_reached: int
    goals_attempted: int
    position_error: float  # m, final
    angle_error: float  # rad, final: yaw if the goal has one, else tilt
    plan_ms_median: float
    plan_ms_p99: float
    rollout_steps_per_plan: int


@dataclass(frozen=True)
class Trajectory:
    """Everything over time: `trajectory.npz`. T is the number of controls, W the number of plans."""

    times: np.ndarray  # (T + 1,)
    states: np.ndarray  # (T + 1, bodies, 13), true
    controls: np.ndarray  # (T, controls)
    goal_index: np.ndarray  # (T + 1,), into task.goals
    position_error: np.ndarray  # (T + 1,)
    angle_error: np.ndarray  # (T + 1,)
    plan_times: np.ndarray  # (W,)
    measurements: np.ndarray  # (W, bodies, 13), NaN where not measured
    particles: np.ndarray  # (W, particles, uncertain), in the order of scene.uncertain
    true_parameters: np.ndarray  # (W, uncertain)
    predicted_paths: np.ndarray  # (W, particles, points, bodies, 3)
    event_times: np.ndarray  # (E,)
    event_index: np.ndarray  # (E,), into scene.events


@dataclass(frozen=True)
class Record:
    """A trial with the scene that it ran in."""

    scene: Scene
    summary: Summary
    trajectory: Trajectory
