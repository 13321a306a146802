# Two bodies that tumble through the air, so that no term of a cost is trivial, and a ball that lands.
format: 1
ground: {friction: 0}
bodies:
  probe:
    shape: {box: {size: [0.1, 0.06, 0.04]}}
    mass: 0.5
    com: [0.01, 0, 0.005]
    position: [0.4, 0.1, 1.1]
    orientation: [0.2, 0.4, 0.4, 0.8]
    velocity: [0.3, -0.2, 0.5]
    angular_velocity: [1, -2, 3]
    force_limit: {x: 5, z: 5, pitch: 0.02}
  frame:
    shape:
      - {box: {size: [0.2, 0.1, 0.1]}}
      - {sphere: {radius: 0.05}, position: [0.15, 0, 0.1]}
      - {capsule: {radius: 0.02, height: 0.1}, position: [-0.2, 0, 0]}
    mass: 1
    position: [0, 0, 1]
    orientation: [0.36, 0, 0.48, 0.8]
    velocity: [-0.1, 0.2, 0]
    angular_velocity: [0.5, 1, -1]
  ball:
    shape: {sphere: {radius: 0.05}}
    mass: 0.3
    friction: 0
    position: [0.5, -0.5, 0.051]
    velocity: [0.1, 0, -0.3]
task:
  goals:
    - {body: probe, point: [0.02, 0, 0.01], relative_to: frame, position: [0.1, 0.2, -0.1], yaw: 0.7}
