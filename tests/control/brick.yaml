# A finger that starts on the wrong side of a brick: between it and its goal.
format: 1
physics: {iterations: 2}
ground: {friction: 0.4}
bodies:
  brick:
    shape: {box: {size: [0.12, 0.24, 0.06]}}
    mass: 0.4
    position: [0, 0, 0.03]
  finger:
    shape: {sphere: {radius: 0.025}}
    mass: 0.3
    position: [0.1, 0, 0.03]
    free: [x, y]
    force_limit: {x: 10, y: 10}
contacts:
  floor: {between: [brick, ground], friction: 0.4}
uncertain:
  brick.mass: {uniform: [0.3, 0.5]}
  floor.friction: {uniform: [0.3, 0.5]}
task:
  goals:
    - {body: brick, position: [0.25, 0], tolerance: {position: 0.03}}
  costs:
    place: {term: goal_position, norm: smooth_abs, weight: 10, terminal: 3}
controller:
  method: svdro
  samples: 16
  particles: 3
  rounds: 1
  horizon: 1.0
  dt: 0.01
  knots: 21
  noise: [0.001, 0.01]
  servo: {manoeuvres: [brick]}
