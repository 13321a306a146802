format: 1
physics: {iterations: 2}
ground: {}

bodies:
  bracket:
    asset: bracket.usda
    mass: 0.5
  left: &finger
    shape: {sphere: {radius: 0.025}}
    mass: 0.3
    position: [-0.15, 0.1, 0.03]
    free: [x, y]
    force_limit: {x: 10, y: 10}
  right:
    <<: *finger
    position: [0.15, -0.15, 0.03]

contacts:
  floor: {between: [bracket, ground]}

uncertain:
  bracket.mass: {uniform: [0.2, 1.0]}
  floor.friction: {uniform: [0.2, 0.6]}

sensor:
  noise: {position: 0.001, orientation: 0.005, velocity: 0.005, angular_velocity: 0.02}

task:
  goals:
    - {body: bracket, position: [0.5, 0.2], yaw: 1.57}
  costs:
    place: {term: goal_position, norm: smooth_abs, weight: 10, terminal: 3}
    turn: {term: goal_orientation, norm: smooth_abs, smoothing: 0.02, weight: 2, terminal: 0.6}
    left_near: {term: distance, body: left, other: bracket, weight: 0.1}
    right_near: {term: distance, body: right, other: bracket, weight: 0.1}

controller:
  method: svdro_dual
  horizon: 1.0
  dt: 0.01
  knots: 21
  samples: 64
  rounds: 1
  noise: [0.001, 0.1]
  servo: {manoeuvres: [bracket]}
