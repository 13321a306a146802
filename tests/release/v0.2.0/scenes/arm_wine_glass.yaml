# An arm centres a top-heavy glass on its tray. The glass is then filled, unannounced, and served to a second goal.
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
  glass:
    asset: ../assets/wine_glass.usda
    position: [0.6, 0, 0.26]

arms:
  arm:
    model: package://franky_sim/assets/fr3.xml
    carries: tray
    position: [0.1, 0, -0.5]
    mount: {position: [0, 0, 0.04], orientation: [0, 0, 0, 1], radius: 0.03}  # from below, as a waiter does

contacts:
  surface: {between: [glass, tray], friction: 0.22}

uncertain:
  glass.mass: {uniform: [0.05, 1.0]}
  glass.com_z: {uniform: [0.05, 0.15]}
  glass.inertia: {uniform: [1e-4, 0.01]}
  surface.friction: {uniform: [0.05, 0.6]}

truth:
  parameters:
    glass.mass: {uniform: [0.15, 0.25]}
    glass.com_z: {uniform: [0.08, 0.10]}
    glass.inertia: {uniform: [0.7, 1.3], relative: true}
    surface.friction: {uniform: [0.15, 0.28]}
  start:
    glass: {around: tray, distance: [0.1, 0.1]}

sensor:
  delay: 0.05
  noise: {position: 0.002, orientation: 0.01, velocity: null, angular_velocity: null, lost_frames: 0.1, rate: 30, latency: 0.1}
  bodies:
    tray: {position: 1e-4, orientation: 1e-4, velocity: null, angular_velocity: null}

events:
  - at_goal: 1
    add_mass: {body: glass, mass: 0.15, position: [0, 0, 0.14]}

task:
  time_limit: 25
  goals:
    - &centre {body: glass, relative_to: tray, position: [0, 0], tolerance: {position: 0.01, tilt: 0.05235987756}}
    - {<<: *centre, position: [0.08, 0]}
  failures:
    tipped: {body: glass, tilt_over: 0.1745329252}
    off_the_tray: {body: glass, relative_to: tray, beyond: [0.2, 0.2]}
