"""`svdro drive`: one trial on a robot."""

import importlib
import math
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from svdro_warp.cli import options
from svdro_warp.cli.options import BadInput
from svdro_warp.cli.run import RUN_FILES, Log, run_directory, save_run, verdict
from svdro_warp.cli.tools import checked_reach
from svdro_warp.cli.view import DEFAULT_PORT, Host, Port, open_page
from svdro_warp.experiment.results.files import write_json
from svdro_warp.robot.drivers.protocol import Driver, RobotError
from svdro_warp.robot.pose_socket import PORT, PoseSocket
from svdro_warp.robot.safety import INTERRUPTED, Limits, caught_signals
from svdro_warp.scene.format.sections import CameraError
from svdro_warp.viewer.address import LOOPBACK
from svdro_warp.viewer.messages import Snapshot

if TYPE_CHECKING:
    from svdro_warp.experiment.drive import RobotTrial
    from svdro_warp.viewer.page_process import PageProcess

DETAILS = "drive.json"
FRANKA = "franka"
ARM_FRICTION = 25.0  # N that its joints' friction may add to the force at which a tool yields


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
        bool, typer.Option("--simulate", help="Rehearse on the scene's arm, with all else simulated too.")
    ] = False,
    ros: Annotated[bool, typer.Option("--ros", help="Use the ROS 2 topics that the scene names.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Read the robot and the camera, plan, and move nothing.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Move without asking.")] = False,
    driver: Annotated[
        str | None, typer.Option(metavar="NAME", help="franka (the default), or module:Class of your own.")
    ] = None,
    pose_port: Annotated[
        int, typer.Option(min=1, max=65535, metavar="PORT", help="Where object poses arrive, on 127.0.0.1.")
    ] = PORT,
    max_force: Annotated[
        float | None,
        _number("N", f"Stop at this force. By default it follows from the drive's, or is {Limits.force:g}."),
    ] = None,
    max_error: Annotated[float, _number("M", "Stop at this tracking error.")] = Limits.tracking_error,
    timeout: Annotated[float, _number("S", "Stop after so long without a plan or a pose.")] = Limits.silence,
    speed: Annotated[float, _number("FACTOR", "Of the simulator's clock: under 1 for a slow machine.")] = 1.0,
    view: Annotated[bool, typer.Option("--view", help="Watch the run in a browser.")] = False,
    port: Port = DEFAULT_PORT,
    host: Host = LOOPBACK,
    method: options.Method = None,
    seed: Annotated[int, typer.Option(min=0, help="Draws the samples, and a rehearsal's truth.")] = 0,
    settings: options.Settings = None,
    device: options.Device = "cpu",
    out: options.Out = None,
    log: Log = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run the task on a robot arm in real time, and write what `run` writes."""
    if simulate + ros + bool(robot) != 1:
        raise BadInput("give either --simulate, --ros or --robot ADDRESS. There is no default robot.")
    if ros and (driver or pose_port != PORT):
        raise BadInput("--ros: the topics stand in for --driver and --pose-port. Leave those out.")
    if (speed != 1 and not simulate) or speed > 1:
        raise BadInput("--speed: only a simulator's clock can be changed, and only slowed. Leave it out.")
    connect = _driver_class(driver or FRANKA) if driver or robot else None
    scene = options.scene_from(source, settings)
    options.start_warp(device)
    from svdro_warp.experiment.drive import RobotTrial
    from svdro_warp.experiment.drive_setup import check_drivable, robot_controller, with_robot_margin
    from svdro_warp.experiment.methods import with_method
    from svdro_warp.robot.planner_process import PlannerProcess

    scene = with_robot_margin(with_method(scene, method))
    if simulate and scene.truth.camera is None:  # rough, but for the gap, at which `--timeout` ends a run
        errors = tuple(error for error in get_args(CameraError) if error != "gap")
        scene = replace(scene, truth=scene.truth.model_copy(update={"camera": errors}))
    check_drivable(scene, needs_model=not ros)
    if scene.arms:
        scene, remarks = checked_reach(scene)
        print(*remarks, sep="\n")
    stated = getattr(scene.driven[0].drive, "force", None)
    yields = not ros and (connect is None or hasattr(connect, "yields_at"))
    usual = stated + ARM_FRICTION * yields if stated else Limits.force
    limits = Limits(max_force or usual, max_error, timeout)
    make_controller = partial(robot_controller, scene, seed, device, yields)
    name = f"{scene.name}-{'rehearsal' if simulate else 'robot'}"
    with run_directory(out, name, log, overwrite, (*RUN_FILES, DETAILS)) as directory, ExitStack() as stack:
        arm: Any
        poses: Any
        rehearsal: Any = None
        # Every process starts before the connection, whose real-time priority it would inherit.
        planner = stack.enter_context(closing(PlannerProcess(make_controller)))
        if ros:
            from svdro_warp.robot.drivers.ros import RosRobot

            arm = poses = stack.enter_context(closing(RosRobot(scene)))
        elif connect is None:
            from svdro_warp.experiment import drive_rehearsal

            arm = poses = rehearsal = drive_rehearsal.Rehearsal(scene, seed, speed, parked=not dry_run)
        else:
            poses = stack.enter_context(closing(PoseSocket(scene.tracked, 0 if simulate else pose_port)))
            if simulate:
                from svdro_warp.experiment import drive_franka_sim

                franka = drive_franka_sim.FrankaRehearsal(scene, seed, poses.port, speed, parked=not dry_run)
                rehearsal, robot = stack.enter_context(closing(franka)), franka.ready()
        page = stack.enter_context(open_page(scene, port=port, host=host, watch_only=True)) if view else None
        print("Loading the planner (the first run compiles its kernels).", flush=True)
        planner.ready()
        try:
            if ros:
                arm.connect(commands=not dry_run)
            elif connect is not None:
                arm = connect(robot, limits.force)
            trial = RobotTrial(scene, arm, planner, poses, limits=limits, seed=seed, dry_run=dry_run)
        except RobotError as error:
            raise BadInput(f"cannot use the robot at {robot or 'its topics'}: {error}") from error
        if simulate and connect is None and not view:  # only a plan's duration has to be real
            arm.may_hurry = lambda: not trial.loop.is_planning
        _say_what_cannot_stop_it(trial, ros)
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
            save_run(record, directory, log, frames=trial.frames())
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


def _say_what_cannot_stop_it(trial: "RobotTrial", ros: bool) -> None:
    tool = trial.arm.coordinates.tool
    assert tool.drive is not None
    if not trial.arm.feels_force:
        why = "`ros.forces` names no topic" if ros else "the driver reports no force"
        print(f"No stop on too_much_force: {why}.")
    if ros:
        print("No stop on robot_error, which no topic tells of: a robot that halts gives a tracking_error.")
        print("The first move is checked against the ground alone.")
    if unbounded := [axis for axis in "xyz" if axis in tool.free and axis not in tool.drive.workspace]:
        print(
            f"Nothing keeps '{tool.name}' within reach along {', '.join(unbounded)}: it has no `workspace`."
        )


def _prepared(trial: "RobotTrial", rehearsal: Any, ask: bool) -> bool:
    """Takes the arm to its start, and has the objects placed. False if the arm was stopped on the way."""
    print(trial.first_move, flush=True)
    if trial.first_move.obstacle:
        raise BadInput(
            f"on the way to the start, {trial.first_move.obstacle}. Nothing has moved. "
            "Guide the arm by hand nearer to its start, and run this again."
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


def _after_a_plan(rehearsal: Any, page: "PageProcess | None", trial: "RobotTrial") -> None:
    answer, referee = trial.answer, trial.referee
    if rehearsal is not None:
        rehearsal.tell(int(referee.arrivals[0]))
    if page is None:
        return
    snapshot = Snapshot(
        time=trial.time,
        states=answer.state[None],
        goals=referee.goals(),
        particles=answer.particles,
        predicted_paths=answer.predicted_paths,
        plan_seconds=answer.seconds,
        failure_chance=answer.failure_chance,
        joint_positions=trial.arm.joints[None] if trial.has_joints else None,
    )
    page.show(snapshot)


def _confirm(question: str, otherwise: str) -> None:
    print(f"{question}? [y/N] ", end="", flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        print(otherwise)
        raise typer.Exit(options.NOT_ACHIEVED)


def _say_how_it_ended(trial: "RobotTrial", details: dict[str, Any], dry_run: bool) -> None:
    outcome, timing = trial.referee.outcome[0], details["timing"]
    arm = "The arm is at rest" if trial.arm.at_rest else "The arm was not seen to come to rest: look at it"
    if trial.stop is not None:
        print(f"Stopped: {trial.stop}. {arm}.")
    elif outcome in trial.referee.task.failures:
        print(f"Stopped: the failure condition '{outcome}' was met. {arm}.")
    elif not trial.arm.at_rest:
        print(f"{arm}.")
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
