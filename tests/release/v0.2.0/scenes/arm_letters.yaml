# An arm's finger spells a word. Each letter starts in the next one's place, so one must be moved aside.
format: 1
ground: {friction: 0.4}

bodies:
  finger:
    shape: {sphere: {radius: 0.01}}
    position: [0.35, 0, 0.1]
    free: [x, y, z]
    friction: 0.3
    drive:
      speed: 0.25
      acceleration: 2.5
      force: 30
      workspace: {x: [0.28, 0.72], y: [-0.35, 0.35], z: [0.015, 0.15]}
  S: {asset: ../assets/letters/S.obj, mass: 0.4, friction: 0.3, position: [0.5, -0.075, 0]}
  V: {asset: ../assets/letters/V.obj, mass: 0.4, friction: 0.3, position: [0.5, 0.075, 0]}
  D: {asset: ../assets/letters/D.obj, mass: 0.4, friction: 0.3, position: [0.5, 0.225, 0]}
  R: {asset: ../assets/letters/R.obj, mass: 0.4, friction: 0.3, position: [0.5, -0.225, 0]}

arms:
  arm:
    model: package://franky_sim/assets/fr3.xml
    carries: finger
    position: [0.007, 0, 0]
    mount: {position: [0, 0, 0.17], mass: 0.1}

contacts:
  S_floor: {between: [S, ground], friction: 0.4}
  V_floor: {between: [V, ground], friction: 0.4}
  D_floor: {between: [D, ground], friction: 0.4}
  R_floor: {between: [R, ground], friction: 0.4}

uncertain:
  S.mass: {uniform: [0.05, 1.0]}
  S.com_x: {uniform: [-0.01, 0.01]}
  S.com_y: {uniform: [-0.01, 0.01]}
  S_floor.friction: {uniform: [0.1, 0.8]}
  V.mass: {uniform: [0.05, 1.0]}
  V.com_x: {uniform: [-0.01, 0.01]}
  V.com_y: {uniform: [-0.01, 0.01]}
  V_floor.friction: {uniform: [0.1, 0.8]}
  D.mass: {uniform: [0.05, 1.0]}
  D.com_x: {uniform: [-0.01, 0.01]}
  D.com_y: {uniform: [-0.01, 0.01]}
  D_floor.friction: {uniform: [0.1, 0.8]}
  R.mass: {uniform: [0.05, 1.0]}
  R.com_x: {uniform: [-0.01, 0.01]}
  R.com_y: {uniform: [-0.01, 0.01]}
  R_floor.friction: {uniform: [0.1, 0.8]}

truth:
  parameters:
    S.mass: {uniform: [0.1, 0.8]}
    S_floor.friction: {uniform: [0.2, 0.6]}
    V.mass: {uniform: [0.1, 0.8]}
    V_floor.friction: {uniform: [0.2, 0.6]}
    D.mass: {uniform: [0.1, 0.8]}
    D_floor.friction: {uniform: [0.2, 0.6]}
    R.mass: {uniform: [0.1, 0.8]}
    R_floor.friction: {uniform: [0.2, 0.6]}
  start:
    S: {distance: [0, 0.03], yaw: [-3.141592654, 3.141592654]}
    V: {distance: [0, 0.03], yaw: [-3.141592654, 3.141592654]}
    D: {distance: [0, 0.03], yaw: [-3.141592654, 3.141592654]}
    R: {distance: [0, 0.03], yaw: [-3.141592654, 3.141592654]}

sensor:
  delay: 0.05
  noise: {position: 0.002, orientation: 0.01, velocity: null, angular_velocity: null, lost_frames: 0.1, rate: 30, latency: 0.1}
  bodies:
    finger: {position: 1e-4, orientation: 1e-4, velocity: null, angular_velocity: null}

task:
  time_limit: 200
  together: true
  goals:
    - {body: S, position: [0.5, -0.225], yaw: 1.570796327, tolerance: {position: 0.02, yaw: 0.1}}
    - {body: V, position: [0.5, -0.075], yaw: 1.570796327, tolerance: {position: 0.02, yaw: 0.1}}
    - {body: D, position: [0.5, 0.075], yaw: 1.570796327, tolerance: {position: 0.02, yaw: 0.1}}
    - {body: R, position: [0.5, 0.225], yaw: 1.570796327, tolerance: {position: 0.02, yaw: 0.1}}
