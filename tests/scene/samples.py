"""A scene that uses every section, and pieces of USD text."""

import numpy as np

SCENE = """\
format: 1
physics: {dt: 5e-3, iterations: 4}
ground: {friction: 0.4}
bodies:
  block:
    shape: {box: {size: [0.2, 0.1, 0.1]}}
    mass: 0.5
    friction: 0.2
    position: [0, 0, 0.05]
  left: &pusher
    shape: {sphere: {radius: 0.05}}
    mass: 0.25
    position: [-0.5, 0, 0.051]
    free: [y, x]
    force_limit: {y: 5, x: 10}
  right:
    <<: *pusher
    position: [0.5, 0, 0.051]
  wall:
    shape:
      - {cylinder: {radius: 0.05, height: 0.2}, position: [0, 0, 0.1]}
      - {capsule: {radius: 0.02, height: 0.2}, orientation: [0.7071, 0, 0, 0.7071]}
      - {mesh: {vertices: [[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0], [0, 0, 0.1]]}}
    position: [0, 1, 0]
    free: []
contacts:
  floor: {between: [ground, block], stiffness: 1e4}
uncertain:
  block.mass: {uniform: [0.1, 2]}
  floor.friction: {normal: [0.3, 0.1]}
truth:
  parameters: {block.inertia: {log_uniform: [0.7, 1.3], relative: true}}
  start: {block: {distance: [0, 0.1], yaw: [-1, 1]}}
sensor:
  noise: {position: 0.001, velocity: 0.01}
events:
  - {at_goal: 1, set: {block.mass: 1}}
task:
  goals:
    - {body: block, position: [0.2, 0.2]}
  failures:
    lost: {body: block, beyond: [2, 2]}
  costs:
    near: {term: distance, body: left, other: block, weight: 1}
controller: {method: svdro, samples: 16}
"""

L_OUTLINE = [(0, 0), (0.4, 0), (0.4, 0.12), (0.12, 0.12), (0.12, 0.3), (0, 0.3)]


def stage(body, *, metres=1, kilograms=1, up="Z", default=None):
    default = f'defaultPrim = "{default}"\n' if default else ""
    header = f'metersPerUnit = {metres}\nkilogramsPerUnit = {kilograms}\nupAxis = "{up}"\n{default}'
    return f"#usda 1.0\n(\n{header})\n{body}"


def prim(kind, name, *lines, api="", meta="", **operations):
    """`api` lists schemas without "Physics" and "API". Operations such as `translate` apply last to first."""
    schemas = ", ".join(f'"{"" if x == "MaterialBinding" else "Physics"}{x}API"' for x in api.split())
    lines = list(lines)
    for operation, value in operations.items():
        lines.append(f"{'double3' if isinstance(value, tuple) else 'double'} xformOp:{operation} = {value}")
    order = ", ".join(f'"xformOp:{operation}"' for operation in operations)
    lines += [f"uniform token[] xformOpOrder = [{order}]"] if operations else []
    meta += f"\nprepend apiSchemas = [{schemas}]" if schemas else ""
    inside = "\n".join(lines)
    return f'def {kind} "{name}" (\n{meta}\n)\n{{\n{inside}\n}}\n'


def prism(outline, height):
    """Points and faces, with each cap one polygon, as Blender writes them."""
    n = len(outline)
    points = np.array([(x, y, z) for z in (0, height) for x, y in outline], dtype=float)
    sides = [[i, (i + 1) % n, (i + 1) % n + n, i + n] for i in range(n)]
    return points, [list(range(n))[::-1], list(range(n, 2 * n)), *sides]


def mesh(name, points, faces, *lines, **options):
    return prim(
        "Mesh",
        name,
        f"point3f[] points = {[tuple(point) for point in np.asarray(points).tolist()]}",
        f"int[] faceVertexCounts = {[len(face) for face in faces]}",
        f"int[] faceVertexIndices = {[int(index) for face in faces for index in face]}",
        *lines,
        **options,
    )


def obj(points, faces):
    lines = [f"v {x} {y} {z}" for x, y, z in np.asarray(points).tolist()]
    return "\n".join([*lines, *("f " + " ".join(str(index + 1) for index in face) for face in faces), ""])
