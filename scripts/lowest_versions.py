"""Install the oldest versions that pyproject.toml allows into a new environment, and try every feature there.

Run it with the oldest Python that the project allows. On Linux, torch's CUDA build takes 6 GB of disk.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
FEATURES = [name for name in PROJECT["optional-dependencies"] if name not in ("test", "lint", "peers")]
# These need NumPy 2, so they come last, and may raise the versions that are installed by then.
NEEDS_NEWER_CORE = ("franka",)

BRIEF = "--set task.time_limit=0.2"
# By extra: `svdro` commands with the status that each must end with, or Python code.
SMOKE: dict[str | None, list[tuple[str, int] | str]] = {
    None: [
        ("--help", 0),
        ("run pusht --plant bullet", 2),
        ("run pusht --out run --log run/log.csv", 0),
        ("render run", 0),
        ("identify pusht run/log.csv", 0),
        (f"bench tray_cup --trials 1 --workers 1 {BRIEF}", 0),
        "import trimesh; trimesh.creation.box([0.1, 0.05, 0.03]).export('box.stl')",
        ("init box.stl --out box.yaml", 0),
        ("check box.yaml", 0),
        (f"run arm_letters {BRIEF}", 1),
        "import pickle; pickle.loads(pickle.dumps(sv.Controller(scene))).plan(scene.initial_state())",
    ],
    "mujoco": [("run tray_cup --plant mujoco", 0)],
    "arms": [("run arm_tray --plant mujoco", 0)],
    "franka": [("drive arm_tray --simulate --driver franka --dry-run --yes --set task.time_limit=0.5", 0)],
    "ros": ["from rosbags.highlevel import AnyReader; from rosbags.typesys import Stores; Stores.LATEST"],
    "view": ["import svdro_warp.viewer, viser; viser.ViserServer('127.0.0.1', 0, verbose=False).stop()"],
    "mesh": [
        """
import coacd, trimesh
box = trimesh.creation.box()
assert coacd.run_coacd(coacd.Mesh(box.vertices, box.faces))
"""
    ],
    "gym": [
        """
import gymnasium, svdro_warp.gym
envs = gymnasium.make_vec("svdro_warp/Scene-v0", 2, scene=scene, render_mode="rgb_array")
envs.reset(seed=0), envs.step(envs.action_space.sample()), envs.render()
"""
    ],
    "cluster": [
        """
from distributed import LocalCluster
from svdro_warp.experiment.sweeps.run import run_sweep
local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
    assert run_sweep(scene, ["svdro_dual"], [0], scheduler=cluster.scheduler_address)[0].success
"""
    ],
    "torch": [
        """
import torch
from svdro_warp.control.risks import Gap
from svdro_warp.torch import Particles, SceneCost, robust_objective
sim, controls = sv.Simulator(scene), torch.full((4, 60, 4), 5.0, requires_grad=True)
particles = Particles(sim, 3)
_, costs = SceneCost(sim)(sim.initial_state(), controls, particles.params())
particles.step(costs)
robust_objective(costs, Gap(1.0)).backward()
assert controls.grad.any()
cost, start = SceneCost(sim), torch.tensor(sim.initial_state()).float()
compiled = torch.compile(lambda forces: cost(start, forces)[1], fullgraph=True, backend="aot_eager")
assert compiled(controls).equal(cost(start, controls)[1])
"""
    ],
}


def lowest(requirements: list[str]) -> list[str]:
    """Each requirement, held to its lower bound."""
    pins = set()
    for requirement in requirements:
        if not requirement.startswith(PROJECT["name"]):
            bound = re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement)
            if bound is None:
                sys.exit(f"{requirement} has no lower bound. Give it one in pyproject.toml.")
            pins.add(f"{bound[1]}=={bound[2]}")
    return sorted(pins)


def install(python: Path, extras: list[str], requirements: list[str]) -> None:
    """The project, with these requirements and those of the extras at their lowest."""
    pins = lowest([*requirements, *(r for extra in extras for r in PROJECT["optional-dependencies"][extra])])
    print(*pins, flush=True)
    project = f"{ROOT}[{','.join(extras)}]" if extras else str(ROOT)
    options = ["--quiet", "--no-compile", "--prefer-binary"]
    if subprocess.run([python, "-m", "pip", "install", *options, project, *pins]).returncode:
        sys.exit("These versions cannot be installed together.")


def passes(python: Path, check: tuple[str, int] | str, folder: str) -> bool:
    if isinstance(check, str):
        arguments, status = ["-c", f"import svdro_warp as sv\nscene = sv.load_scene('pusht')\n{check}"], 0
    else:
        arguments, status = ["-m", "svdro_warp", *check[0].split()], check[1]
    installed_only = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        [python, *arguments], cwd=folder, env=installed_only, capture_output=True, text=True
    )
    if done.returncode == status and "Traceback" not in done.stderr:
        return True
    print(f"{check}\nended with status {done.returncode}:\n{done.stdout}{done.stderr}", file=sys.stderr)
    return False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--extras", nargs="*", choices=FEATURES, default=FEATURES, help="by default, all")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the environment here, to use again")
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        environment = (arguments.keep or Path(scratch, "venv")).resolve()
        python = environment / ("Scripts" if os.name == "nt" else "bin") / "python"
        venv.create(environment, with_pip=True)
        together = [extra for extra in arguments.extras if extra not in NEEDS_NEWER_CORE]
        rounds = [([None, *together], PROJECT["dependencies"])]
        rounds += [([extra], []) for extra in arguments.extras if extra in NEEDS_NEWER_CORE]
        failed = False
        for parts, requirements in rounds:
            install(python, [extra for extra in parts if extra], requirements)
            for extra in parts:
                passed = all([passes(python, check, scratch) for check in SMOKE[extra]])
                print(f"{extra or 'core'}: {'ok' if passed else 'FAILED'}", flush=True)
                failed |= not passed
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
