# Two pushers bring a T of unknown mass, inertia and friction to a goal pose.
format: 1
physics: {dt: 0.005, iterations: 1}  # enough for a flat body's push
ground: {friction: 0.4}

bodies:
  block:
    asset: ../assets/t_block.usda
    position: [0, 0, 0.05]
  left: &pusher
    shape: {sphere: {radius: 0.05}}
    mass: 0.5
    position: [-0.5, 0, 0.051]
    free: [x, y]
    force_limit: {x: 10, y: 10}
  right:
    <<: *pusher
    position: [0.5, 0, 0.051]

contacts:
  floor: {between: [block, ground], friction: 0.4}
  left_tip: {between: [block, left], friction: 0.3}
  right_tip: {between: [block, right], friction: 0.3}

uncertain:
  block.mass: {uniform: [0.1, 2.0]}
  block.inertia: {uniform: [0.002, 0.2]}
  floor.friction: {uniform: [0.05, 0.8]}

truth:
  parameters:
    block.mass: {uniform: [0.2, 1.2]}
    block.inertia: {uniform: [0.7, 1.3], relative: true}
    floor.friction: {uniform: [0.2, 0.6]}

sensor:
  noise: {position: 0.001, orientation: 0.005, velocity: 0.005, angular_velocity: 0.02}

task:
  time_limit: 20
  goals:
    - {body: block, position: [0.2, 0.2], yaw: 0.7853981634, tolerance: {position: 0.01, yaw: 0.05}}
  costs:
    position: {term: goal_position, norm: smooth_abs, weight: 10, terminal: 3}
    heading: {term: goal_orientation, norm: smooth_abs, smoothing: 0.02, weight: 2.5, terminal: 0.75}
    left_near: {term: distance, body: left, other: block, weight: 0.1}
    right_near: {term: distance, body: right, other: block, weight: 0.1}

controller:
  method: svdro_dual
  samples: 64
  rounds: 1
  horizon: 1.0
  dt: 0.01
  knots: 21
  noise: [0.001, 0.1]
  servo: {manoeuvres: [block]}
