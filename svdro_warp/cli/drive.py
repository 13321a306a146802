"""`svdro drive`: one trial on a robot."""

import importlib
import math
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from svdro_warp.cli import options
from svdro_warp.cli.options import BadInput
from svdro_warp.cli.run import RUN_FILES, Log, run_directory, save_run, verdict
from svdro_warp.cli.tools import checked_reach
from svdro_warp.cli.view import DEFAULT_PORT, Host, Port, open_page
from svdro_warp.experiment.results.files import write_json
from svdro_warp.robot.drivers.protocol import Driver, RobotError
from svdro_warp.robot.pose_socket import PORT, PoseSocket
from svdro_warp.robot.safety import CONNECTION_LOST, INTERRUPTED, ROBOT_ERROR, Limits, caught_signals
from svdro_warp.scene import Scene
from svdro_warp.viewer.address import LOOPBACK
from svdro_warp.viewer.messages import Snapshot

if TYPE_CHECKING:
    from svdro_warp.experiment.drive import RobotTrial
    from svdro_warp.experiment.drive_rehearsal import Rehearsal
    from svdro_warp.viewer.page_process import PageProcess

DETAILS = "drive.json"
FRANKA = "franka"


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("expected a number above zero.")
    return value


def _number(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, callback=_positive)


def drive(
    source: options.SceneArgument,
    robot: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The robot's address. There is no default.")
    ] = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Rehearse on a simulated Franka, objects and camera.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Read the robot and the camera, plan, and move nothing.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Move without asking.")] = False,
    driver: Annotated[
        str, typer.Option(metavar="NAME", help="franka, or module:Class for a driver of your own.")
    ] = FRANKA,
    pose_port: Annotated[
        int, typer.Option(min=1, max=65535, metavar="PORT", help="Where object poses arrive, on 127.0.0.1.")
    ] = PORT,
    max_force: Annotated[
        float | None, _number("N", f"Stop at this force. By default the drive's, or {Limits.force:g}.")
    ] = None,
    max_error: Annotated[float, _number("M", "Stop at this tracking error.")] = Limits.tracking_error,
    timeout: Annotated[float, _number("S", "Stop after so long without a plan or a pose.")] = Limits.silence,
    speed: Annotated[float, _number("FACTOR", "Of the simulator's clock: under 1 for a slow machine.")] = 1.0,
    view: Annotated[bool, typer.Option("--view", help="Watch the run in a browser.")] = False,
    port: Port = DEFAULT_PORT,
    host: Host = LOOPBACK,
    method: Annotated[str | None, typer.Option(help="By default, the scene's controller.method.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Draws the samples, and a rehearsal's truth.")] = 0,
    settings: options.Settings = None,
    device: options.Device = "cpu",
    out: options.Out = None,
    log: Log = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run the task on a robot arm in real time, and write what `run` writes."""
    if simulate == bool(robot):
        raise BadInput("give either --simulate, to rehearse, or --robot ADDRESS. There is no default robot.")
    if (speed != 1 and not simulate) or speed > 1:
        raise BadInput("--speed: only a simulator's clock can be changed, and only slowed. Leave it out.")
    connect = _driver_class(driver)
    scene = options.scene_from(source, settings)
    options.start_warp(device)
    from svdro_warp.experiment.drive import RobotTrial, driven_arm, robot_controller, tracked_bodies
    from svdro_warp.experiment.methods import with_method
    from svdro_warp.robot.planner_process import PlannerProcess

    scene = with_method(scene, method)
    driven_arm(scene)
    scene, remarks = checked_reach(scene)
    print(*remarks, sep="\n")
    limits = Limits(max_force or _force_limit(scene), max_error, timeout)
    name = f"{scene.name}-{'rehearsal' if simulate else 'robot'}"
    with run_directory(out, name, log, overwrite, (*RUN_FILES, DETAILS)) as directory, ExitStack() as stack:
        poses = PoseSocket(tracked_bodies(scene), 0 if simulate else pose_port)
        stack.callback(poses.close)
        # Every process starts before the connection, whose real-time priority it would inherit.
        planner = PlannerProcess(partial(robot_controller, scene, seed, device))
        stack.callback(planner.close)
        rehearsal = page = None
        if simulate:
            from svdro_warp.experiment.drive_rehearsal import Rehearsal

            rehearsal = Rehearsal(scene, seed, poses.port, speed, parked=not dry_run)
            stack.callback(rehearsal.close)
        if view:
            page = stack.enter_context(open_page(scene, port=port, host=host, watch_only=True))
        print("Loading the planner (the first run compiles its kernels).", flush=True)
        planner.ready()
        address = robot if rehearsal is None else rehearsal.ready()
        try:
            arm = connect(address, limits.force)
            trial = RobotTrial(scene, arm, planner, poses, limits=limits, seed=seed, dry_run=dry_run)
        except RobotError as error:
            raise BadInput(f"cannot use the robot at {address}: {error}") from error
        if _prepared(trial, rehearsal, ask=not yes and not dry_run):
            print("Planning." if dry_run else "Running. Ctrl-C stops the arm.", flush=True)
            trial.run(partial(_after_a_plan, rehearsal, page))
        # Neither another Ctrl-C nor a closed terminal may lose the run.
        with caught_signals():
            details = {"stop": trial.stop and str(trial.stop), "timing": trial.timing()}
            details["truth"] = None if rehearsal is None else rehearsal.truth()
            with suppress(OSError):
                _say_how_it_ended(trial, details, dry_run)
            stack.close()
            record = trial.record()
            write_json(directory / DETAILS, details)
            save_run(record, directory, log)
    summary, passed = record.summary, dry_run and trial.stop is None
    print(f"{'The dry run moved nothing.' if dry_run else verdict(summary, scene)} Saved in {directory}")
    if not (summary.success or passed):
        raise typer.Exit(options.CTRL_C if summary.outcome == INTERRUPTED else options.NOT_ACHIEVED)


def _driver_class(name: str) -> Callable[[Any, float], Driver]:
    if name == FRANKA:
        from svdro_warp.robot.drivers.franka import FrankaDriver

        return FrankaDriver
    module, _, attribute = name.partition(":")
    try:
        return getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise BadInput(f"--driver {name}: {error}. Give {FRANKA}, or module:Class on PYTHONPATH.") from error


def _force_limit(scene: Scene) -> float:
    limits = scene.driven[0].drive
    return (limits and limits.force) or Limits.force


def _prepared(trial: "RobotTrial", rehearsal: "Rehearsal | None", ask: bool) -> bool:
    """Takes the arm to its start, and has the objects placed. False if the arm was stopped on the way."""
    print(trial.first_move, flush=True)
    if trial.first_move.obstacle:
        raise BadInput(
            f"on the way to the start, {trial.first_move.obstacle}. Nothing has moved. "
            "Guide the arm by hand nearer to the joints above, and run this again."
        )
    if ask:
        _confirm("Is the way clear, and the emergency stop in your hand? Move", "Nothing has moved.")
    trial.approach()
    if trial.stop is not None:
        return False
    if rehearsal is not None:
        rehearsal.place_objects()
    if ask:
        _confirm("The arm holds its start. Put the objects in place and stand clear. Begin", "Not begun.")
    return True


def _after_a_plan(rehearsal: "Rehearsal | None", page: "PageProcess | None", trial: "RobotTrial") -> None:
    answer, referee = trial.answer, trial.referee
    if rehearsal is not None:
        rehearsal.tell(int(referee.arrivals[0]))
    if page is None:
        return
    snapshot = Snapshot(
        time=trial.time,
        states=answer.state[None],
        goals=referee.task.stages[referee.goal_index[0]],
        particles=answer.particles,
        predicted_paths=answer.predicted_paths,
        plan_seconds=answer.seconds,
        failure_chance=answer.failure_chance,
        joint_positions=trial.arm.reading.joints[None],
    )
    page.show(snapshot)


def _confirm(question: str, otherwise: str) -> None:
    print(f"{question}? [y/N] ", end="", flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        print(otherwise)
        raise typer.Exit(options.NOT_ACHIEVED)


def _say_how_it_ended(trial: "RobotTrial", details: dict[str, Any], dry_run: bool) -> None:
    outcome, timing = trial.referee.outcome[0], details["timing"]
    if trial.stop is not None:
        unseen = trial.stop.cause in (CONNECTION_LOST, ROBOT_ERROR)
        arm = "The robot brakes by itself: see that it is at rest" if unseen else "The arm is at rest"
        print(f"Stopped: {trial.stop}. {arm}.")
    elif outcome in trial.referee.task.failures:
        print(f"Stopped: the failure condition '{outcome}' was met. The arm is at rest.")
    for body, sighting in trial.loop.last_seen.items():
        place = "({:.3f}, {:.3f}, {:.3f})".format(*sighting.pose[:3])
        print(
            f"{body} was last seen at {place}, in frames {timing['frame_age_ms'][body]['median']:.0f} ms old."
        )
    if timing and dry_run:
        print(f"{timing['late_motions']} of {timing['motions']} motions would have been late.")
    elif timing:
        period, error = timing["period_ms"], timing["tracking_error_mm"]
        print(
            f"Set points came every {period['median']:.0f} ms, {period['max']:.0f} at worst, "
            f"and were tracked within {error['max']:.1f} mm. "
            f"{timing['late_motions']} of {timing['motions']} motions were late."
        )
        if (truth := details["truth"]) and truth["position_error"] is not None:
            print(
                f"In the simulator, at {timing['real_time_factor']:.2f} of real time: "
                f"{truth['outcome'] or str(truth['goals_reached']) + ' goals reached'}, "
                f"{1e3 * truth['position_error']:.1f} mm from the goal."
            )
