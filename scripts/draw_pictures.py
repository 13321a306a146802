"""Draws the gallery, the animations and the report that the docs show, into docs/images.

It needs the `arms` extra and example-robot-data.
"""

import argparse
import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PIL import Image

import svdro_warp as sv
from svdro_warp.cli.init import init
from svdro_warp.experiment.results.record import Record
from svdro_warp.export.animation import write_animation
from svdro_warp.export.playback import Playback
from svdro_warp.export.rasterizer import Rasterizer
from svdro_warp.export.replay import write_replay
from svdro_warp.export.report import write_report
from svdro_warp.scene import shipped_scenes

DOCS = Path(__file__).resolve().parents[1] / "docs"
THUMBNAIL = (320, 180)
OVERSAMPLING = 2
THUMBNAIL_TIME = 0.4  # s into the trial, when the tool is under way and the goal is still clear


def trial(scene: sv.Scene, seed: int = 0) -> Record:
    return sv.run_trial(scene, seed=seed, plant="mujoco" if scene.arms else "warp")


def draw_thumbnail(name: str, seed: int, scratch: Path, path: Path) -> None:
    write_replay(
        trial(sv.load_scene(name, {"task.time_limit": THUMBNAIL_TIME}), seed), scratch / "replay.usda"
    )
    playback = Playback(scratch / "replay.usda")
    triangles = playback.triangles(playback.duration)
    casters = triangles.corners[triangles.finishes[:, 2] > 0].reshape(-1, 3)
    size = (OVERSAMPLING * THUMBNAIL[0], OVERSAMPLING * THUMBNAIL[1])
    rasterizer = Rasterizer(playback.camera, playback.focal, playback.sun, casters, size)
    Image.fromarray(rasterizer.render(triangles)).reduce(OVERSAMPLING).save(path, quality=88, subsampling=0)


def draw_animation(name: str, scratch: Path, path: Path) -> None:
    write_replay(trial(sv.load_scene(name)), scratch / "replay.usda")
    write_animation(scratch / "replay.usda", path)


def draw_pushing_guide(scratch: Path, path: Path) -> None:
    init(DOCS / "tutorial" / "bracket.obj", out=scratch / "bracket.yaml", arm=True)
    draw_animation(str(scratch / "bracket.yaml"), scratch, path)


def draw_carrying_guide(scratch: Path, path: Path) -> None:
    (text,) = re.findall(r"```yaml\n(.*?)```", (DOCS / "carry.md").read_text("utf-8"), re.DOTALL)
    (scratch / "carry.yaml").write_text(text.replace("docs/", f"{DOCS.as_posix()}/"), "utf-8")
    draw_animation(str(scratch / "carry.yaml"), scratch, path)


def draw_report(scratch: Path, path: Path) -> None:
    write_report(trial(sv.load_scene("wine_glass")), path)


def pictures() -> dict[str, Callable[[Path, Path], None]]:
    """By file name, a function of a scratch folder and the file. Variants of a scene get different seeds."""
    return {
        **{
            f"scenes/{name.replace('/', '_')}.jpg": partial(draw_thumbnail, name, seed)
            for seed, name in enumerate(shipped_scenes())
        },
        **{f"{name}.gif": partial(draw_animation, name) for name in ("arm_pose", "pusht", "wine_glass")},
        "bracket.gif": draw_pushing_guide,
        "carry.gif": draw_carrying_guide,
        "report.png": draw_report,
    }


def main() -> None:
    drawers = pictures()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="PICTURE", help="such as scenes/scoop.jpg; by default, all"
    )
    parser.add_argument("--out", type=Path, default=DOCS / "images", metavar="DIR")
    options = parser.parse_args()
    if unknown := set(options.names) - set(drawers):
        parser.error(f"no picture is called {', '.join(sorted(unknown))}. Choose from: {', '.join(drawers)}")
    for name in options.names or drawers:
        path = options.out / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as scratch:
            drawers[name](Path(scratch), path)
        print(f"Saved {path}", flush=True)


if __name__ == "__main__":
    main()
