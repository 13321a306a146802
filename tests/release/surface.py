"""What programs and scene files rely on, as plain data.

Run under a release, this prints the `surface.json` that later versions are held to:
`PYTHONPATH=RELEASE python tests/release/surface.py RELEASE`.
"""

import inspect
import json
import re
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import typer.main

import svdro_warp as sv

PUBLIC = {
    "": """load_scene Scene.initial_state Simulator Simulator.initial_state Simulator.rollout set_threads
        Controller Controller.plan Controller.plan_motion Controller.observe Controller.set_goal
        Controller.set_costs Controller.set_accepted_risk Controller.reset Goal run_trial Plant.reset
        Plant.advance register_belief register_cost_term register_optimizer register_risk""",
    ".cli": "main",
    ".control.motion": "Motion.at",
    ".control.risks": "RiskMeasure Gap Mean KLDual MeanVariance CVaR WorstCase",
    ".estimation": "Estimator Estimator.observe Estimator.command Estimator.update Estimator.predict",
    ".experiment.methods": "make_controller",
    ".experiment.plants.mujoco": "MujocoPlant MujocoPlant.reset MujocoPlant.advance",
    ".experiment.results.files": "atomic_write fresh_directory",
    ".experiment.results.record": "Record Summary Trajectory",
    ".experiment.results.storage": "load_summary load_trajectory",
    ".experiment.sweeps.run": "run_sweep",
    ".experiment.sweeps.store": "load_sweep",
    ".experiment.trial": "run_trial summarise_trial",
    ".export.animation": "write_animation",
    ".export.replay": "write_replay",
    ".export.report": "write_report",
    ".export.style": "figure parameter_label",
    ".gym": "SceneEnv SceneEnv.reset SceneEnv.step SceneVectorEnv SceneVectorEnv.reset SceneVectorEnv.step",
    ".identification.log": "read_log write_log",
    ".identification.posterior": "identify",
    ".robot.pose_socket": "send_poses",
    ".scene.edit": "lower_bound with_parameters",
    ".scene.geometry": "tessellate",
    ".torch": """rollout SceneCost SceneCost.__call__ robust_objective
        Particles Particles.params Particles.step""",
}


def find(path):
    """The object at `module:name.attribute`."""
    module, names = path.split(":")
    return reduce(getattr, names.split("."), import_module(module))


def arguments(function):
    """In order: name, kind, and the default, which is shown only if it is a plain value."""

    def default(value):
        plain = isinstance(value, str | int | float | None)
        return "required" if value is inspect.Parameter.empty else repr(value) if plain else "optional"

    return [
        [p.name, p.kind.name, default(p.default)] for p in inspect.signature(function).parameters.values()
    ]


def flags():
    """For each subcommand, every argument and option, and whether it is required."""
    commands = typer.main.get_command(import_module("svdro_warp.cli.app").app).commands
    return {
        name: {
            (p.opts[0] if p.opts[0][0] == "-" else f"#{i}"): p.required for i, p in enumerate(command.params)
        }
        for name, command in commands.items()
    }


def meaning(scene):
    return {
        "names": [list(scene.body_names), list(scene.control_names), list(scene.uncertain)],
        "parameters": {name: float(f"{value:.7g}") for name, value in scene.parameters.items()},
        "limits": scene.control_limits.tolist(),
        "state": scene.initial_state().round(7).ravel().tolist(),
        "timing": [scene.dt, scene.controller.window, scene.task.time_limit, scene.sensor.delay],
    }


def describe(release):
    public = [f"svdro_warp{module}:{name}" for module, names in PUBLIC.items() for name in names.split()]
    pages = "".join(page.read_text("utf-8") for page in release.glob("docs/*.md"))
    linked = re.findall(r"\[`(\w+)[\w.]*`\]\(\.\./(svdro_warp/[\w/]+)\.py\)", pages)
    scenes = sorted(release.glob("scenes/**/*.yaml"))
    return {
        "signatures": {path: arguments(find(path)) for path in public},
        "flags": flags(),
        "linked": dict.fromkeys(sorted(f"{file.replace('/', '.')}:{name}" for name, file in linked)),
        "scenes": {path.relative_to(release).as_posix(): meaning(sv.load_scene(path)) for path in scenes},
    }


if __name__ == "__main__":
    sections = []
    for section, entries in describe(Path(sys.argv[1])).items():
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        sections.append(f'"{section}": {{\n{lines}\n}}')
    print("{", ",\n".join(sections), "}", sep="\n")
