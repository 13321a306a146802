"""The liquid's form, against vessels whose fill is known in closed form."""

import numpy as np
import pytest

from svdro_warp.export.liquid import liquid_stages
from svdro_warp.export.meshes import Mesh
from svdro_warp.scene.format.sections import AddedMass
from svdro_warp.scene.geometry import lathe

BEAKER = [(0, 0), (0.05, 0), (0.05, 0.2), (0.04, 0.2), (0.04, 0.02), (0, 0.02)]
CONE = [(0, 0), (0.11, 0.21), (0.1, 0.21), (0, 0.01)]
PLATE = [(0, 0), (0.1, 0), (0.1, 0.01), (0, 0.01)]


def poured(profile, height, offset=0.0):
    vertices, triangles = lathe(profile, 64)
    vessel = Mesh(vertices + np.array([offset, 0, 0]), triangles, (1, 1, 1))
    stages, faces = liquid_stages([vessel], AddedMass(body="cup", mass=0.1, position=(offset, 0, height)))
    return stages[-1] - [offset, 0, 0], faces


def volume(vertices, triangles):
    return np.linalg.det(vertices[triangles]).sum() / 6


@pytest.mark.parametrize("offset", [0.0, 0.3])
def test_a_beaker_fills_to_twice_the_depth_of_the_mass(offset):
    vertices, triangles = poured(BEAKER, 0.07, offset)
    assert (vertices[:, 2].min(), vertices[:, 2].max()) == pytest.approx((0.02, 0.12), abs=0.004)
    assert np.hypot(*vertices.T[:2]).max() < 0.04
    assert volume(vertices, triangles) == pytest.approx(np.pi * 0.04**2 * 0.1, rel=0.1)


def test_a_cone_has_its_centroid_at_three_quarters():
    vertices, _ = poured(CONE, 0.01 + 0.75 * 0.12)
    assert vertices[:, 2].max() == pytest.approx(0.13, abs=0.004)
    assert (np.hypot(*vertices.T[:2]) < (vertices[:, 2] - 0.01) / 2).all()


def test_it_never_overflows():
    assert 0.15 < poured(BEAKER, 0.3)[0][:, 2].max() < 0.2


@pytest.mark.parametrize("height", [0.1, -0.1])
def test_with_no_hollow_it_is_a_ball_of_water(height):
    vertices, triangles = poured(PLATE, height)
    assert vertices.mean(axis=0) == pytest.approx([0, 0, height], abs=1e-4)
    assert volume(vertices, triangles) == pytest.approx(1e-4, rel=0.15)
