"""The subcommands under one name, and bad input as a message with exit status 2."""

import io
import sys
import warnings
from collections.abc import Sequence

import typer

from svdro_warp.cli.bench import bench
from svdro_warp.cli.drive import drive
from svdro_warp.cli.init import init
from svdro_warp.cli.options import BAD_INPUT, BadInput
from svdro_warp.cli.run import run
from svdro_warp.cli.tools import check, identify, render
from svdro_warp.cli.view import view
from svdro_warp.experiment.results.files import ResultsError
from svdro_warp.scene import SceneError
from svdro_warp.scene.extras import MissingExtra

app = typer.Typer(
    help="Robust control of objects with unknown mass, inertia and friction.\n\n"
    "Exit status: 0 done, 1 the task was not achieved, 2 bad input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (init, check, run, bench, view, drive, identify, render):
    app.command()(command)


def dispatch(arguments: Sequence[str] | None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # Redirected on Windows, the stream has a code page, which lacks most letters that a name may hold.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="svdro")
    except (BadInput, SceneError, ResultsError, MissingExtra, OSError) as error:
        about_file = isinstance(error, OSError) and error.filename
        message = f"{error.filename}: {error.strerror}." if about_file else str(error)  # type: ignore[union-attr]
        print(f"error: {message}", file=sys.stderr)
        sys.exit(BAD_INPUT)


def _show_warning(message: Warning | str, *where: object, **details: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
