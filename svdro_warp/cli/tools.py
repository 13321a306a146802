"""`svdro check`, `svdro identify` and `svdro render`."""

from pathlib import Path
from typing import Annotated

import typer

from svdro_warp.cli import options
from svdro_warp.cli.output import make_writable, output_directory, progress_bar, refuse_to_replace
from svdro_warp.cli.run import REPLAY

IDENTIFY_FILES = ("posterior.json", "posterior.png", "prior.yaml")


def check(source: options.SceneArgument, settings: options.Settings = None) -> None:
    """Print a scene's bodies, masses, contacts and priors as they are understood."""
    from svdro_warp.scene.describe import describe

    scene = options.scene_from(source, settings)
    if scene.task is not None and scene.task.costs:
        from svdro_warp.experiment.methods import check_method

        check_method(scene)
    print(describe(scene))


def identify(
    source: options.SceneArgument,
    log: Annotated[Path, typer.Argument(metavar="LOG.csv", help="Times, poses and controls.")],
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Estimate a scene's uncertain parameters from a recorded log."""
    scene = options.scene_from(source, settings)
    refuse_to_replace([out / name for name in IDENTIFY_FILES] if out else [], overwrite)
    options.start_warp()
    from svdro_warp.export.identification import identify_to_directory

    with output_directory(out, f"{scene.name}-identify") as directory, progress_bar() as bar:
        bar.add_task(scene.name, total=None, status="fitting the log")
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

    with progress_bar() as bar:
        bar.add_task(str(replay), total=None, status="drawing")
        write_animation(replay, gif)
    print(f"Saved {gif}")
