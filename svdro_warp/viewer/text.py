"""Text on the page. It is escaped here, and never given to viser as Markdown, which can run code."""

from html import escape

import viser

from svdro_warp.export import style

_PARAGRAPH = '<div style="padding: 0 0.75em 0.6em; overflow-wrap: anywhere; {}">{}</div>'


def heading(text: str, color: str = "inherit") -> str:
    return _PARAGRAPH.format(f"font-size: 0.95em; font-weight: 600; color: {color}", escape(text))


def caption(text: str, color: str = style.MUTED) -> str:
    return _PARAGRAPH.format(f"font-size: 0.78em; color: {color}", escape(text)) if text else ""


def add_caption(gui: viser.GuiApi, text: str) -> viser.GuiHtmlHandle:
    return gui.add_html(caption(text))
