# An arm slides a tall cup of unknown mass, centre of mass and friction to the centre of the tray that it carries.
format: 1

bodies:
  tray:
    asset: ../assets/tray.usda
    position: [0.5, 0, 0.25]
    free: [x, y]
    drive:
      speed: 0.5
      acceleration: 6
      workspace: {x: [0.375, 0.625], y: [-0.125, 0.125]}
  cup:
    asset: ../assets/cup.usda
    position: [0.6, 0, 0.385]

arms:
  arm:
    model: package://franky_sim/assets/fr3.xml
    carries: tray
    position: [0.1, 0, -0.5]
    mount: {position: [0, 0, 0.04], orientation: [0, 0, 0, 1], radius: 0.03}  # from below, as a waiter does

contacts:
  surface: {between: [cup, tray], friction: 0.22}

uncertain:
  cup.mass: {uniform: [0.05, 1.0]}
  cup.inertia: {uniform: [1e-4, 1.0]}
  cup.com_x: {uniform: [-0.012, 0.012]}
  cup.com_y: {uniform: [-0.012, 0.012]}
  cup.com_z: {uniform: [-0.025, 0.025]}
  surface.friction: {uniform: [0.05, 0.6]}

truth:
  parameters:
    cup.mass: {uniform: [0.1, 1.0]}
    cup.inertia: {uniform: [0.7, 1.3], relative: true}
    surface.friction: {uniform: [0.15, 0.3]}
  start:
    cup: {around: tray, distance: [0.1, 0.1]}

sensor:
  delay: 0.05
  noise: {position: 0.002, orientation: 0.01, velocity: null, angular_velocity: null, lost_frames: 0.1, rate: 30, latency: 0.1}
  bodies:
    tray: {position: 1e-4, orientation: 1e-4, velocity: null, angular_velocity: null}

task:
  time_limit: 12.5
  goals:
    - body: cup
      point: [0, 0, -0.125]
      relative_to: tray
      position: [0, 0]
      tolerance: {position: 0.01, tilt: 0.05235987756}
  failures:
    tipped: {body: cup, tilt_over: 0.3490658504}
    off_the_tray: {body: cup, point: [0, 0, -0.125], relative_to: tray, beyond: [0.2, 0.2]}
