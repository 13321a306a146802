"""A GIF of a replay, drawn with no viewer and no GPU."""

from pathlib import Path

import matplotlib as mpl
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from svdro_warp.experiment.results.files import atomic_write
from svdro_warp.export.playback import Playback
from svdro_warp.export.rasterizer import Rasterizer
from svdro_warp.export.style import BLUE, INK

_WIDTH = 672
_FRAME_MS = 40
_LAST_FRAME_MS = 1200
_MAX_FRAMES = 130
_EXACT_COLORS = 40
_SPREAD_COLORS = 200


def write_animation(replay: str | Path, path: str | Path) -> None:
    """Draw the `replay.usda` at `replay` from its own camera, and write the GIF to `path`, atomically.

    The trial plays at half speed if it is brief, and is sped up if it is long. The clock shows which.
    """
    playback = Playback(Path(replay))
    share = playback.duration / (_FRAME_MS / 1000 * (_MAX_FRAMES - 1))  # of the frames, in real time
    speed = 0.5 if share <= 0.5 else int(np.ceil(share))
    times = np.append(np.arange(0.0, playback.duration - 1e-9, speed * _FRAME_MS / 1000), playback.duration)

    size = (_WIDTH, round(_WIDTH / playback.aspect))
    rasterizer = Rasterizer(playback.camera, playback.focal, playback.sun, _casters(playback, times), size)
    font = ImageFont.truetype(Path(mpl.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"), 14)

    def picture(time: float) -> Image.Image:
        image = Image.fromarray(rasterizer.render(playback.triangles(time)))
        draw = ImageDraw.Draw(image)
        clock = f"{time:.2f} s" + ("" if speed == 1 else f" at {speed}x speed")
        draw.text((12, size[1] - 12), playback.title, INK, font, anchor="ls")
        draw.text((size[0] - 12, size[1] - 12), clock, INK, font, anchor="rs")
        draw.rectangle((0, size[1] - 3, size[0] * time / (playback.duration or 1.0), size[1]), BLUE)
        return image

    # With one palette and no dithering, what stands still stays the same, and is stored once.
    palette = _palette([picture(time) for time in np.linspace(0.0, playback.duration, 4)])
    first, *rest = (picture(time).quantize(palette=palette, dither=Image.Dither.NONE) for time in times)
    delays = [_FRAME_MS] * len(rest) + [_LAST_FRAME_MS]
    with atomic_write(Path(path)) as temporary:
        first.save(temporary, "GIF", save_all=True, append_images=rest, duration=delays, loop=0)


def _casters(playback: Playback, times: np.ndarray) -> np.ndarray:
    """(N, 3): the corners of the bodies, as far as the camera sees them, throughout the trial."""
    moments = [playback.triangles(time) for time in (*times[::4], times[-1])]
    points = np.concatenate([t.corners[t.finishes[:, 2] > 0].reshape(-1, 3) for t in moments])
    seen = (points - playback.camera[3, :3]) @ playback.camera[:3, :3].T
    return points[np.abs(seen[:, :2]).max(axis=1) * 2 * playback.focal <= -seen[:, 2]]


def _palette(pictures: list[Image.Image]) -> Image.Image:
    """The commonest colours exactly, and the rest spread so that a small curve counts beside a wide floor."""
    pixels = np.concatenate([np.asarray(picture.convert("RGBX")) for picture in pictures])
    packed, counts = np.unique(pixels.view(np.uint32), return_counts=True)
    distinct = packed.view(np.uint8).reshape(-1, 4)[:, :3]
    spread = Image.fromarray(distinct[None]).quantize(_SPREAD_COLORS, Image.Quantize.MAXCOVERAGE, kmeans=3)
    commonest = distinct[np.argsort(-counts)[:_EXACT_COLORS]]
    spread.putpalette(commonest.ravel().tolist() + (spread.getpalette() or []))
    return spread
