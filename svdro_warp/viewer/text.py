"""Text on the page. It is escaped here, and never given to viser as Markdown, which can run code."""

import math
import re
from collections.abc import Mapping, Sequence
from html import escape

import viser

from svdro_warp.export import style
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal

_PARAGRAPH = '<div style="padding: 0 0.75em 0.6em; overflow-wrap: anywhere; {}">{}</div>'
_LINE = '<span style="display: inline-block; width: 1em; vertical-align: middle; border-top: 3px {}"></span>'


def heading(text: str, color: str = "inherit") -> str:
    return _PARAGRAPH.format(f"font-size: 0.95em; font-weight: 600; color: {color}", escape(text))


def caption(text: str, color: str = style.MUTED) -> str:
    return _PARAGRAPH.format(f"font-size: 0.78em; color: {color}", escape(text)) if text else ""


def add_caption(gui: viser.GuiApi, text: str) -> viser.GuiHtmlHandle:
    return gui.add_html(caption(text))


def legend(entries: Mapping[str, str]) -> str:
    """Of labels, each after a short line in this CSS style, such as "solid red"."""
    items = (
        f'<span style="white-space: nowrap">{_LINE.format(x)} {escape(k)}</span>' for k, x in entries.items()
    )
    return _PARAGRAPH.format(f"font-size: 0.75em; color: {style.MUTED}", " &ensp;".join(items))


def task_sentence(scene: Scene, goals: Sequence[Goal]) -> str:
    def wish(goal: Goal) -> str:
        if goal.joint is not None:
            return f"{goal.body} to {goal.joint:.3g} on its joint"
        place = f"({', '.join(f'{x:.3g}' for x in goal.position)}) m"
        frame = f" on {goal.relative_to}" if goal.relative_to else ""
        yaw = "" if goal.yaw is None else f", turned to {math.degrees(goal.yaw):.0f}°"
        side = ", turned as its ghost is" if goal.orientation else ""
        return f"{goal.body} to {place}{frame}{yaw}{side}"

    kinds = dict.fromkeys(_kind(name.rpartition(".")[2]) for name in scene.uncertain)
    unknown = f", without knowing the {_listed(list(kinds))}" if kinds else ""
    return f"Bring {_listed(list(map(wish, goals)))}{unknown}." if goals else ""


def _kind(parameter: str) -> str:
    """Without its axis."""
    return re.sub(r"_[xyz]$", "", parameter).replace("com", "centre of mass").replace("_", " ")


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
