"""The same rollouts in MuJoCo, with the fastest settings that still follow its own 1 ms trajectories."""

import copy
import itertools
import time
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import mujoco
import numpy as np
from mujoco.rollout import Rollout

from svdro_warp.experiment.plants.mujoco_model import body_ids, build_model, write_state
from svdro_warp.scene import Scene
from svdro_warp.scene.edit import with_parameters

from .measure import Effort
from .workloads import OpenLoop, goal_offsets, planning_problems

FULL_PHYSICS = mujoco.mjtState.mjSTATE_FULLPHYSICS
REFERENCE_DT = 0.001
ALLOWED_ERROR = 0.1  # median, of the distance moved: what our engine is held to in docs/physics.md
_MOVED = 0.005  # m; an object that moves less says nothing about relative error
_BLOWN_UP = 1.0  # m from the reference
_CONES = {"elliptic": mujoco.mjtCone.mjCONE_ELLIPTIC, "pyramidal": mujoco.mjtCone.mjCONE_PYRAMIDAL}
_SOLVERS = {name: getattr(mujoco.mjtSolver, f"mjSOL_{name.upper()}") for name in ("Newton", "CG", "PGS")}
_INTEGRATORS = {
    name: getattr(mujoco.mjtIntegrator, f"mjINT_{name.upper()}") for name in ("implicitfast", "Euler")
}

mujoco.set_mju_user_warning(lambda text: None)  # settings that blow up are tried, and would write a log file


@dataclass(frozen=True)
class Settings:
    """The defaults are those of the MuJoCo plant."""

    cone: str = "elliptic"
    solver: str = "Newton"
    iterations: int = 100
    integrator: str = "implicitfast"
    tolerance: float = 1e-8
    ls_iterations: int = 50
    impratio: float = 10.0
    disabled: tuple[str, ...] = ()

    def apply(self, model: Any) -> None:
        option = model.opt
        option.cone, option.solver = _CONES[self.cone], _SOLVERS[self.solver]
        option.integrator = _INTEGRATORS[self.integrator]
        option.iterations, option.ls_iterations = self.iterations, self.ls_iterations
        option.tolerance, option.impratio = self.tolerance, self.impratio
        needed = {"limit": model.jnt_limited.any(), "frictionloss": model.dof_frictionloss.any()}
        flags = ("autoreset", "sensor", "equality", *(f for f in needed if not needed[f]), *self.disabled)
        option.disableflags = sum(int(getattr(mujoco.mjtDisableBit, f"mjDSBL_{f.upper()}")) for f in flags)

    def __str__(self) -> str:
        search = "" if self.solver == "PGS" else f", ls_iterations {self.ls_iterations}"
        return (
            f"{self.cone}, {self.solver}, iterations {self.iterations}{search}, tolerance {self.tolerance:g},"
            f" {self.integrator}, impratio {self.impratio:g}"
        ) + "".join(f", no {flag}" for flag in self.disabled)


# For the back ends that compile their settings in, and so cannot try many: what tuning tends to choose.
LOOSE = Settings(iterations=5, integrator="Euler", tolerance=0.1, ls_iterations=4)


def models_of(scene: Scene, parameters: np.ndarray, dt: float) -> list[Any]:
    """A model for each row of uncertain parameters. Equal rows share one."""
    distinct, index = np.unique(parameters, axis=0, return_inverse=True)
    scenes = [with_parameters(scene, dict(zip(scene.uncertain, row, strict=True))) for row in distinct]
    models = [build_model(one, dt) for one in scenes]
    return [models[k] for k in index.ravel()]


def portable(model: Any) -> Any:
    """A copy without the one flag that MuJoCo's other back ends refuse."""
    model = copy.copy(model)
    model.opt.disableflags &= ~int(mujoco.mjtDisableBit.mjDSBL_AUTORESET)
    return model


def physics_state(model: Any, data: Any, state: np.ndarray, scene: Scene) -> np.ndarray:
    """Our (bodies, 13) state as MuJoCo's time, qpos and qvel."""
    write_state(model, data, state, scene)
    return np.concatenate([[0.0], data.qpos, data.qvel])


def origins(model: Any, qpos: np.ndarray, body: int) -> np.ndarray:
    """(..., 3) from qpos (..., nq), for one of the model's bodies."""
    if (model.jnt_type == mujoco.mjtJoint.mjJNT_HINGE).any():
        data = mujoco.MjData(model)

        def posed(row: np.ndarray) -> np.ndarray:
            data.qpos = row[: model.nq]
            mujoco.mj_kinematics(model, data)
            return data.xpos[body].copy()

        return np.apply_along_axis(posed, -1, qpos)
    position = model.body_pos[body]
    for joint in np.flatnonzero(model.jnt_bodyid == body):
        first = model.jnt_qposadr[joint]
        if model.jnt_type[joint] == mujoco.mjtJoint.mjJNT_FREE:
            return qpos[..., first : first + 3]
        position = position + qpos[..., first, None] * model.jnt_axis[joint]
    return position


class Rollouts:
    """`mujoco.rollout` with a persistent pool, preallocated outputs and no checks."""

    def __init__(self, work: OpenLoop, settings: Settings, *, threads: int, substeps: int = 1) -> None:
        self._scene = work.scene
        self.models = models_of(work.scene, work.parameters, work.scene.dt / substeps)
        self.configure(settings)
        self._data = [mujoco.MjData(self.models[0]) for _ in range(threads)]
        self._pool = Rollout(nthread=threads if threads > 1 else 0)
        self.starts = np.array([self.state_of(*pair) for pair in zip(self.models, work.starts, strict=True)])
        self.controls = np.repeat(work.forces, substeps, axis=1)
        self.states = np.zeros((*self.controls.shape[:2], mujoco.mj_stateSize(self.models[0], FULL_PHYSICS)))
        self._sensors = np.zeros((*self.controls.shape[:2], 0))

    def configure(self, settings: Settings) -> None:
        for model in {id(model): model for model in self.models}.values():
            settings.apply(model)

    def state_of(self, model: Any, state: np.ndarray) -> np.ndarray:
        return physics_state(model, self._data[0], state, self._scene)

    def run(self) -> None:
        self._pool.rollout(
            self.models,
            self._data,
            self.starts,
            self.controls,
            skip_checks=True,
            nstep=self.controls.shape[1],
            state=self.states,
            sensordata=self._sensors,
        )

    def offsets(self, qpos: np.ndarray) -> np.ndarray:
        ids = body_ids(self.models[0], self._scene)
        return goal_offsets(self._scene, lambda body: origins(self.models[0], qpos, ids[body]))

    @property
    def moves(self) -> np.ndarray:
        """(B, 3): how far the last run moved the goal's body."""
        return self.offsets(self.states[:, -1, 1:]) - self.offsets(self.starts[:, 1:])


def reference_moves(work: OpenLoop) -> np.ndarray:
    rollouts = Rollouts(work, Settings(), threads=1, substeps=round(work.scene.dt / REFERENCE_DT))
    rollouts.run()
    return rollouts.moves


def errors_of(moves: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The final position errors over the distances moved; infinite if any rollout blew up."""
    errors, distances = np.linalg.norm(moves - reference, axis=1), np.linalg.norm(reference, axis=1)
    moved = distances >= min(_MOVED, distances.max())
    return errors[moved] / distances[moved] if (errors < _BLOWN_UP).all() else np.array([np.inf])


def error_of(moves: np.ndarray, reference: np.ndarray) -> float:
    return float(np.median(errors_of(moves, reference)))


@dataclass(frozen=True)
class Tuning:
    settings: Settings
    work: OpenLoop
    reference: np.ndarray  # (B, 3): the moves of the plant's settings at 1 ms
    moves: np.ndarray  # those of the chosen settings

    @property
    def error(self) -> float:
        return error_of(self.moves, self.reference)


def _refinements(best: Settings) -> list[list[Settings]]:
    return [
        [replace(best, integrator="Euler")],
        [replace(best, tolerance=tolerance) for tolerance in (1e-6, 1e-4, 1e-3, 1e-2, 1e-1)],
        [replace(best, ls_iterations=count) for count in (10, 4)],
        [replace(best, impratio=1.0)],
        *([replace(best, disabled=(*best.disabled, flag))] for flag in ("island", "multiccd", "warmstart")),
    ]


@cache
def tune(name: str, effort: Effort) -> Tuning:
    return tune_on(OpenLoop.of(planning_problems(name, effort)).sample(effort.checked), effort)


def tune_on(work: OpenLoop, effort: Effort) -> Tuning:
    """Tries each cone, solver and cap, then refines the best of each solver, one option at a time."""
    reference, rollouts = reference_moves(work), Rollouts(work, Settings(), threads=1)

    @cache
    def attempt(settings: Settings) -> tuple[float, float]:
        rollouts.configure(settings)
        started = time.thread_time()  # of the processor, so that other programs do not sway the choice
        rollouts.run()
        return time.thread_time() - started, error_of(rollouts.moves, reference)

    allowed = max(ALLOWED_ERROR, attempt(Settings())[1])

    def fastest(choices: list[Settings]) -> Settings:
        return min(choices, key=lambda settings: (attempt(settings)[1] > allowed, attempt(settings)[0]))

    finalists = [Settings()]
    for solver in ["Newton"] if effort.quick else _SOLVERS:
        grid = itertools.product(_CONES, [solver], (1, 2, 3, 5, 10, 100))
        best = fastest([Settings(*choice) for choice in grid])
        for option in range(len(_refinements(best))):
            best = fastest([best, *_refinements(best)[option]])
        finalists.append(best)
    best = fastest(finalists)
    rollouts.configure(best)
    rollouts.run()
    return Tuning(best, work, reference, rollouts.moves)
