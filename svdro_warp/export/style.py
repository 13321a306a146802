"""The look that every plot shares. Figures are drawn with Agg and leave matplotlib's global state alone."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Literal

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from svdro_warp.experiment.results.files import atomic_write

INK = "#22262e"  # text, and the truth
MUTED = "#6b7280"  # axes and captions
FAINT = "#e4e7ec"  # grids and priors
BLUE = "#2a6fbb"  # the subject of a plot
ORANGE = "#e0822d"
GREEN = "#2a9d6a"  # goals, tolerances and success
RED = "#c8403c"  # failure
PURPLE = "#8460b8"  # events
SERIES = (BLUE, ORANGE, GREEN, PURPLE, RED, "#2aa7bd", "#8c6648", "#d56fa8", MUTED)

_UNITS = {
    "mass": "kg",
    "inertia": "kg m²",
    "com_x": "m",
    "com_y": "m",
    "com_z": "m",
    "stiffness": "N/m",
    "damping": "N s/m",
}

_FAMILY = "DejaVu Sans"
_SETTINGS: dict = {
    # Names come from scene files, so `$` must stay a dollar sign.
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "text.hinting": "no_hinting",
    "font.family": _FAMILY,
    "font.size": 9,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "xtick.minor.size": 0,
    "ytick.minor.size": 0,
}


class NoFont(UserWarning):
    """A name has letters that no installed font has."""


@contextmanager
def figure(
    path: str | Path, *, size: tuple[float, float], layout: Literal["constrained"] | None = "constrained"
) -> Iterator[Figure]:
    """Yield a figure of `size` inches in the shared style, then write it to `path` as a PNG, atomically."""
    with mpl.rc_context(_SETTINGS):
        drawing = Figure(figsize=size, dpi=120, layout=layout)
        canvas = FigureCanvasAgg(drawing)
        yield drawing
        for text in drawing.findobj(Text):
            _find_fonts(text)
        with atomic_write(Path(path)) as temporary:
            canvas.print_png(temporary, pil_kwargs={"compress_level": 3})


def _find_fonts(text: Text) -> None:
    """Letters that the usual font lacks come from any that is installed, or else are drawn as their codes."""
    families = {letter: _family_with(letter) for letter in text.get_text() if not letter.isascii()}
    if families:
        text.set_fontfamily([*dict.fromkeys([_FAMILY, *filter(None, families.values())])])
    if lacking := {ord(letter): f"\\u{ord(letter):04x}" for letter, family in families.items() if not family}:
        message = f"No font here has '{''.join(map(chr, lacking))}', so plots show codes for these letters."
        warnings.warn(f"{message} Install one, such as Noto Sans CJK for Chinese.", NoFont, stacklevel=1)
        text.set_text(text.get_text().translate(lacking))


@cache
def _family_with(letter: str) -> str | None:
    if font_manager.get_font(font_manager.findfont(_FAMILY)).get_char_index(ord(letter)):
        return _FAMILY
    for path in sorted(font_manager.findSystemFonts(), key=lambda path: ("Regular" not in path, path)):
        with suppress(OSError, RuntimeError):  # a font that cannot be read
            if (font := FT2Font(path)).scalable and font.get_char_index(ord(letter)):
                font_manager.fontManager.addfont(path)  # Its own list is as old as its first run.
                return font.family_name
    return None


def parameter_label(name: str) -> str:
    """A parameter's name with its unit: `block.mass (kg)`."""
    unit = _UNITS.get(name.rpartition(".")[2])
    return shortened(name) + (f" ({unit})" if unit else "")


def use_log_scale(axes: Axes) -> None:
    """Make the y axis logarithmic, with plain numbers on it. Call it once the data are drawn."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")  # the default needs mathtext, which is off
    axes.minorticks_off()
    low, high = np.log10(axes.get_ylim())
    axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))  # whole decades, so that there are ticks


def shortened(name: str) -> str:
    """A name on one line, with its middle left out if it would not fit on a plot."""
    name = " ".join(name.split())
    return name if len(name) <= 29 else f"{name[:14]}…{name[-14:]}"
