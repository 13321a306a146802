"""The engine against textbook mechanics, at the default settings."""

import numpy as np
import pytest
from validation import closed_forms, strokes
from validation.rigs import GRAVITY


@pytest.mark.parametrize(("speed", "friction"), [(1.0, 0.2), (1.0, 0.4), (2.0, 0.5)])
def test_a_sliding_box_stops_where_coulomb_says_in_any_direction(speed, friction):
    assert closed_forms.stopping_error(speed, friction) < 0.02


def test_a_brief_slide_falls_short_by_half_a_step_of_travel():
    assert closed_forms.stopping_error(0.5, 0.5) == pytest.approx(0.5 * GRAVITY * 0.005 / 0.5, rel=0.05)


@pytest.mark.parametrize("friction", [0.2, 0.5, 1.0])
def test_a_box_on_an_incline_holds_below_the_limit_and_accelerates_above(friction):
    assert closed_forms.incline_creep(friction) < 1e-3
    assert closed_forms.incline_acceleration_error(friction) < 0.05


def test_a_sliding_ball_ends_up_rolling_at_five_sevenths():
    assert closed_forms.rolling_error() < 0.02


@pytest.mark.parametrize("com_height", [0.08, 0.125, 0.16])
def test_a_cylinder_tips_at_radius_over_height(com_height):
    for direction in closed_forms.DIRECTIONS[:3]:
        assert not closed_forms.tips(com_height, 0.95, direction)
        assert closed_forms.tips(com_height, 1.05, direction)


@pytest.mark.parametrize("spin", [5.0, 30.0])
def test_a_tumbling_box_keeps_its_angular_momentum(spin):
    assert closed_forms.tumbling_error(spin) < 0.01


@pytest.mark.parametrize("mass", [0.01, 0.5, 1.0])
def test_a_stack_of_three_equal_boxes_rests(mass):
    assert closed_forms.stack_drift((mass,) * 3) < 0.002


@pytest.mark.parametrize("name", ["pusht", "tray_cup"])
def test_strokes_end_where_they_do_in_mujoco(name):
    assert np.median(strokes.errors_against_mujoco(name, 100)) < 0.1
