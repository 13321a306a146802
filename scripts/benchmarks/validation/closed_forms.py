"""Textbook mechanics, at the default time step, stiffness, damping and iterations."""

from dataclasses import replace

import numpy as np
import warp as wp

from svdro_warp.physics import Simulator
from svdro_warp.scene import Scene, load_scene

from .rigs import GRAVITY, SHAPES, WEIGHTLESS, box, coast, copies, make_scene, momenta, on_floor, rotations

HEADINGS = np.radians(np.arange(0, 360, 22.5) + 1)
DIRECTIONS = np.column_stack([np.cos(HEADINGS), np.sin(HEADINGS)])
SLAB = box(0.2, 0.15, 0.05)


def _launched(scene: Scene, speed: float) -> np.ndarray:
    """The settled body, set sliding in each of the directions."""
    start = np.repeat(coast(scene, 0.5)[:, -1], len(DIRECTIONS), axis=0)
    start[:, 0, 7:9] = speed * DIRECTIONS
    return start


def _on_incline(
    scene: Scene, slope: float, direction: np.ndarray, seconds: float, *, slowly: bool = False
) -> np.ndarray:
    """The (T + 1, 13) states of a settled body once gravity has tilted; `slope` is the angle's tangent."""

    def tilted(tangent: float) -> Scene:
        gravity = GRAVITY * np.array([*(tangent * direction), -1]) / np.hypot(1, tangent)
        return replace(scene, gravity=tuple(gravity))

    state = coast(scene, 0.5)[:, -1]
    for fraction in np.linspace(0.5, 1, 12 if slowly else 0):
        state = coast(tilted(fraction * slope), 0.15, state)[:, -1]
    return coast(tilted(slope), seconds, state)[0, :, 0]


def stopping_error(speed: float, friction: float) -> float:
    """The worst relative error in where a sliding box stops, against v^2 / (2 mu g)."""
    scene = on_floor(SLAB, 0.025, friction)
    states = coast(scene, speed / (friction * GRAVITY) + 0.2, _launched(scene, speed))
    distance = speed**2 / (2 * friction * GRAVITY)
    miss = states[:, -1, 0, :2] - states[:, 0, 0, :2] - distance * DIRECTIONS
    return float(np.linalg.norm(miss, axis=1).max() / distance)


def incline_creep(friction: float) -> float:
    """The fastest creep, in m/s, of a box at 80% of the friction limit."""
    scene = on_floor(SLAB, 0.025, friction)
    paths = [_on_incline(scene, 0.8 * friction, direction, 2.0) for direction in DIRECTIONS[:5]]
    return max(float(np.linalg.norm(path[-1, :2] - path[len(path) // 2, :2])) for path in paths)


def pushed_creep(iterations: int) -> float:
    """The speed, in m/s, of Push-T's block when a pusher leans on it with 80% of its friction limit."""
    scene = replace(load_scene("pusht"), iterations=iterations)
    state, controls = scene.initial_state(), np.zeros((1, round(2 / scene.dt), 4))
    state[1, :2] = (0.0, 0.15)
    controls[..., 1] = -0.8 * scene.parameters["floor.friction"] * scene.parameters["block.mass"] * GRAVITY
    path = Simulator(scene).rollout(state, controls).numpy()[0, :, 0, :2]
    return float(np.linalg.norm(path[-1] - path[len(path) // 2]))


def incline_acceleration_error(friction: float) -> float:
    """At 120% of the friction limit, the worst relative error against g (sin a - mu cos a)."""
    scene, slope = on_floor(SLAB, 0.025, friction), 1.2 * friction
    expected = GRAVITY * (slope - friction) / np.hypot(1, slope)
    speeds = [_on_incline(scene, slope, direction, 1.0)[-1, 7:9] @ direction for direction in DIRECTIONS[:5]]
    return float(np.abs(np.array(speeds) / expected - 1).max())


def rolling_error() -> float:
    """The worst relative error in a sliding ball's final speed and rim speed, against 5/7 of its first."""
    scene = on_floor(SHAPES["sphere"], 0.05, 0.4)
    final = coast(scene, 1.0, _launched(scene, 1.0))[:, -1, 0]
    speeds = np.linalg.norm([final[:, 7:10], 0.05 * final[:, 10:]], axis=-1)
    return float(np.abs(speeds / (5 / 7) - 1).max())


def tips(com_height: float, fraction: float, direction: np.ndarray, *, slowly: bool = True) -> bool:
    """Whether a 25 cm cylinder falls over on this fraction of the slope radius / `com_height`."""
    cylinder = {"cylinder": {"radius": 0.05, "height": 0.25}}
    scene = on_floor(cylinder, 0.125, 1.5, com=[0, 0, com_height - 0.125])
    path = _on_incline(scene, fraction * 0.05 / com_height, direction, 2.0, slowly=slowly)
    return bool(rotations(path)[:, 2, 2].min() < 0.9)


def tipping_error(com_height: float, *, slowly: bool) -> float:
    """The worst relative error in the slope at which the cylinder tips, by bisection."""
    errors = []
    for direction in DIRECTIONS[:3]:
        stands, falls = 0.75, 1.25
        for _ in range(8):
            middle = (stands + falls) / 2
            fell = tips(com_height, middle, direction, slowly=slowly)
            stands, falls = (stands, middle) if fell else (middle, falls)
        errors.append(abs((stands + falls) / 2 - 1))
    return max(errors)


def tumbling_error(spin: float) -> float:
    """The worst relative change of angular momentum over 2 s, for a box spun near its unstable axis."""
    body = {"shape": box(0.3, 0.2, 0.05), "mass": 1, "angular_velocity": [0.1 * spin, spin, 0.1 * spin]}
    scene = make_scene({"body": body}, physics=WEIGHTLESS)
    _, angular = momenta(scene, coast(scene, 2.0)[0])
    return float(np.linalg.norm(angular - angular[0], axis=1).max() / np.linalg.norm(angular[0]))


def stack_drift(masses: tuple[float, ...], *, shift: float = 0.0, **physics: int) -> float:
    """How far, in m, any of a stack of equal 10 cm cubes moves in 10 s. Each overhangs by `shift`."""
    bodies = {
        f"cube{k}": {"shape": box(0.1, 0.1, 0.1), "mass": mass, "position": [k * shift, 0, 0.05 + 0.1 * k]}
        for k, mass in enumerate(masses)
    }
    positions = coast(make_scene(bodies, ground={}, physics=physics), 10.0)[0, :, :, :3]
    return float(np.linalg.norm(positions - positions[0], axis=-1).max())


def bounce_slopes(dt: float) -> tuple[np.ndarray, float]:
    """d(final height) / d(drop height) of an undamped ball by the tape, for many heights, and in theory.

    With restitution e, a ball that lands at t1 is at e g t1 t - g t^2 / 2 a time t after it leaves.
    The stepped spring loses energy, so e is measured from the rebound.
    """
    drop, seconds = 0.2, 0.25
    scene = on_floor(SHAPES["sphere"], 0.05 + drop, 0.0)
    scene = replace(scene, dt=dt, contacts=(replace(scene.contacts[0], damping=0.0),))
    landing = np.sqrt(2 * drop / GRAVITY)
    start = copies(scene, 32)
    start[:, 0, 2] += np.linspace(-0.5, 0.5, 32, endpoint=False) * GRAVITY * landing * dt  # one step's fall
    state = wp.array(start, dtype=wp.float64, device="cpu", requires_grad=True)
    with wp.Tape() as tape:
        states = Simulator(scene, dtype=wp.float64).rollout(state, np.zeros((32, round(seconds / dt), 0)))
    seed = np.zeros(states.shape)
    seed[:, -1, 0, 2] = 1
    tape.backward(grads={states: wp.array(seed, dtype=wp.float64, device="cpu")})
    flight = seconds - landing - np.pi * np.sqrt(scene.bodies[0].mass / scene.contacts[0].stiffness)
    restitution = (states.numpy()[:, -1, 0, 9].mean() + GRAVITY * flight) / (GRAVITY * landing)
    return state.grad.numpy()[:, 0, 2], float((restitution * (flight - landing) + flight) / landing)
