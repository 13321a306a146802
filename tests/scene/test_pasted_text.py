"""Characters that come with text from a web page or a word processor."""

import pytest
from scene.samples import SCENE

from svdro_warp.scene import load_scene

INVISIBLE = {"\xa0": "no-break space", "\u202f": "narrow no-break space", "\u3000": "ideographic space"}
INVISIBLE |= {"\u200b": "zero width space", "\ufeff": "zero width no-break space"}


@pytest.mark.parametrize("character", INVISIBLE, ids=INVISIBLE.values())
@pytest.mark.parametrize(
    "place",
    [
        "format:_1",
        "    mass:_0.5",
        "ground:_{friction",
        "_ block:",
        "iterations:_4",
        "[y,_x]",
        "  -_{at_goal",
    ],
)
def test_an_invisible_character_is_named_at_its_line(write, refusal, place, character):
    plain, pasted = (place.replace("_", space, 1) for space in (" ", character))
    error = refusal(write(SCENE.replace(plain, pasted, 1)))
    assert f"U+{ord(character):04X} ({INVISIBLE[character]})" in error.message
    assert error.line == SCENE.count("\n", 0, SCENE.index(plain)) + 1


@pytest.mark.parametrize(
    ("plain", "pasted", "name"),
    [
        ("[-0.5", "[\u22120.5", "minus sign"),
        ("  - {at_goal", "  \u2013 {at_goal", "en dash"),
        ("friction: 0.2", "friction\uff1a0.2", "fullwidth colon"),
        ("[y, x]", "[y\uff0cx]", "fullwidth comma"),
        ("[y, x]", "[\u201cy\u201d, x]", "left double quotation mark"),
    ],
)
def test_a_look_alike_is_named(write, refusal, plain, pasted, name):
    assert f"({name})" in refusal(write(SCENE.replace(plain, pasted, 1))).message


def test_comments_may_hold_them_and_are_not_blamed(write, refusal):
    commented = f"# 5\xa0kg \u2013 or so\n{SCENE}"
    assert load_scene(write(commented)).body_names[0] == "block"
    assert "U+" not in refusal(write(commented.replace("format: 1", "format: [1"))).message
