"""Writes capital letters as OBJ files, extruded from the DejaVu Sans Bold that comes with matplotlib.

The shipped ones are `python scripts/benchmarks/letters.py SVDR assets/letters`.
"""

import argparse
from functools import reduce
from pathlib import Path

import matplotlib
import numpy as np
import shapely
import trimesh
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextPath

HEIGHT, THICKNESS = 0.09, 0.035  # m
FONT = Path(matplotlib.get_data_path()) / "fonts" / "ttf" / "DejaVuSans-Bold.ttf"


def letter_mesh(letter: str) -> trimesh.Trimesh:
    """It reads upright from above, and its origin is on its underside, below its centroid."""
    loops = TextPath((0, 0), letter, size=200, prop=FontProperties(fname=FONT)).to_polygons()
    glyph = reduce(shapely.symmetric_difference, map(shapely.Polygon, loops))
    scale, centroid = HEIGHT / (glyph.bounds[3] - glyph.bounds[1]), np.array(glyph.centroid.coords[0])
    glyph = shapely.transform(glyph, lambda points: (points - centroid) * scale).simplify(1e-4)
    triangles = shapely.orient_polygons(shapely.constrained_delaunay_triangles(glyph)).geoms
    corners = np.concatenate([np.array(triangle.exterior.coords[:3]) for triangle in triangles])
    vertices, faces = np.unique(corners, axis=0, return_inverse=True)
    return trimesh.creation.extrude_triangulation(vertices, faces.reshape(-1, 3), THICKNESS)


def write_letter(letter: str, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{letter}.obj"
    header = f"The letter {letter} of DejaVu Sans Bold, in metres, by scripts/benchmarks/letters.py"
    letter_mesh(letter).export(path, digits=6, header=header, include_normals=False)
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("letters")
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    for each in options.letters:
        print(write_letter(each, options.folder))
