"""`svdro check`, `svdro identify` and `svdro render`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from svdro_warp.cli import options
from svdro_warp.cli.output import make_writable, output_directory, progress_bar, refuse_to_replace
from svdro_warp.experiment.results.storage import REPLAY
from svdro_warp.scene import Scene
from svdro_warp.scene.extras import MissingExtra

IDENTIFY_FILES = ("posterior.json", "posterior.png", "prior.yaml")


def check(
    source: Annotated[
        str,
        typer.Argument(metavar="FILE", help="A scene's file or name, or a USD, mesh, URDF or MJCF object."),
    ],
    settings: options.Settings = None,
) -> None:
    """Print a scene or an object as it is understood, with the settings that are chosen for it."""
    from svdro_warp.scene.describe import describe

    scene = options.scene_from(source, settings)
    chosen = ""
    if scene.task is not None and scene.control_names:
        from svdro_warp.control.automatic import chosen_settings, with_automatic_settings
        from svdro_warp.experiment.methods import check_method

        check_method(scene)
        chosen, scene = chosen_settings(scene), with_automatic_settings(scene)
    print(describe(scene))
    if scene.arms:
        print("\nArms\n  " + "\n  ".join(checked_reach(scene)[1]))
    if chosen:
        print("\n# Chosen automatically. To change a setting, copy it into that section of the scene.")
        print(chosen.rstrip())
    sys.stdout.flush()
    for warning in _restless(scene):
        print(f"warning: {warning}", file=sys.stderr)


def _restless(scene: Scene) -> list[str]:
    """What the scene's settings, or its planner's, cannot hold still. This simulates."""
    if not scene.contacts:
        return []
    options.start_warp()
    from svdro_warp.control.automatic import as_planned
    from svdro_warp.physics.rest import rest_warnings

    planned = as_planned(scene)
    with progress_bar(scene.name, "leaving the bodies alone (the first run compiles)"):
        return rest_warnings(scene) or (
            rest_warnings(planned, section="controller") if planned != scene else []
        )


def checked_reach(scene: Scene) -> tuple[Scene, list[str]]:
    """`within_reach`, where the arms' models are installed. A scene can be checked, and run, without them."""
    from svdro_warp.robot.model_files import MissingPackage  # which loads MuJoCo

    try:
        from svdro_warp.robot.reach import within_reach

        return within_reach(scene)
    except (MissingExtra, MissingPackage) as missing:
        return scene, [f"Reach was not checked: {missing}"]


def identify(
    source: options.SceneArgument,
    log: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="A CSV log, a ROS bag, or BODY=FILE for each body.")
    ],
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Estimate a scene's uncertain parameters from a recorded log."""
    scene = options.scene_from(source, settings)
    refuse_to_replace([out / name for name in IDENTIFY_FILES] if out else [], overwrite)
    options.start_warp()
    from svdro_warp.export.identification import identify_to_directory

    with (
        output_directory(out, f"{scene.name}-identify") as directory,
        progress_bar(scene.name, "fitting the log"),
    ):
        text = identify_to_directory(scene, log, directory)
    print(f"{text}\nSaved in {directory}")


def render(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A folder from `svdro run`, or its replay.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The GIF. By default, beside the replay.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw a run's replay as a GIF, with no viewer or GPU."""
    replay = run / REPLAY if run.is_dir() else run
    if not replay.is_file():
        raise options.BadInput(f"{replay}: there is no such replay. Give a folder that `svdro run` wrote.")
    gif = out or replay.with_suffix(".gif")
    if gif.suffix.lower() != ".gif":
        raise options.BadInput(f"--out {gif}: expected a file name that ends in .gif.")
    refuse_to_replace([gif], overwrite)
    make_writable(gif.parent)
    options.start_warp()
    from svdro_warp.export.animation import write_animation

    with progress_bar(str(replay), "drawing"):
        write_animation(replay, gif)
    print(f"Saved {gif}")
