# gym-pusht's world, at 1 mm to a pixel, for push_gym_t.py.
#
# Its block has no floor. It loses all speed at every step, so a push moves and turns it in the ratio of its
# mass and inertia. Viscous friction does the same, on feet that lie at the radius of gyration, 54.8 pixels.
format: 1
physics: {dt: 0.01}
ground: {friction: 2}

bodies:
  agent:
    shape: {sphere: {radius: 0.015}}
    position: [0.256, 0.45, 0.017]
    free: [x, y]
    drive:
      speed: 0.3
      acceleration: 1.5
      workspace: {x: [0, 0.512], y: [0, 0.512]}
  block:
    shape:
      - {box: {size: [0.12, 0.03, 0.02]}, position: [0, 0.015, 0.017]}
      - {box: {size: [0.03, 0.09, 0.02]}, position: [0, 0.075, 0.017]}
      - {sphere: {radius: 0.0005}, position: [0, 0.0998, 0.0005]}
      - {sphere: {radius: 0.0005}, position: [0.04746, 0.0176, 0.0005]}
      - {sphere: {radius: 0.0005}, position: [-0.04746, 0.0176, 0.0005]}
    mass: 1
    com: [0, 0.045, 0.017]
    inertia: 0.003
    position: [0.256, 0.256, 0]
  walls:
    shape:
      - {box: {size: [0.1, 0.7, 0.04]}, position: [-0.043, 0.256, 0.02]}
      - {box: {size: [0.1, 0.7, 0.04]}, position: [0.554, 0.256, 0.02]}
      - {box: {size: [0.7, 0.1, 0.04]}, position: [0.256, -0.043, 0.02]}
      - {box: {size: [0.7, 0.1, 0.04]}, position: [0.256, 0.554, 0.02]}
    free: []

contacts:
  tip: {between: [agent, block], friction: 0}
  floor: {between: [block, ground], friction: 4, creep_speed: 0.6}
  sides: {between: [block, walls], friction: 0}
  through: {between: [agent, walls], enabled: false}

sensor:
  noise: {position: 1e-4, orientation: 1e-3, velocity: null, angular_velocity: null}

task:
  time_limit: 30
  goals:
    # The centre of mass, when the block's origin is at (256, 256). These errors leave 95% of it covered.
    - body: block
      point: [0, 0.045, 0]
      position: [0.22418, 0.28782]
      yaw: 0.7853981634
      tolerance: {position: 0.001, yaw: 0.02}

controller: {method: mpc, window: 10}
