# A tray centres a top-heavy glass. The glass is then filled, unannounced, and served to a second goal.
format: 1
physics: {dt: 0.005, iterations: 4}

bodies:
  tray:
    asset: ../assets/tray.usda
    free: [x, y]
    force_limit: {x: 5, y: 5}
  glass:
    asset: ../assets/wine_glass.usda
    position: [0.1, 0, 0.01]

contacts:
  surface: {between: [glass, tray], friction: 0.22, damping: 500}  # rocking is critically damped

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
  noise: {position: 0.001, orientation: 0.005, velocity: 0.005, angular_velocity: 0.02}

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
    out_of_reach: {body: tray, beyond: [0.125, 0.125]}
  costs:
    position: {term: goal_position, norm: smooth_abs, weight: 10, terminal: 3}
    upright: {term: tilt, body: glass, norm: smooth_abs, weight: 0.5, terminal: 0.2}
    in_reach: {term: position, body: tray, margin: 0.08, weight: 1000, terminal: 300}
    centred: {term: position, body: tray, weight: 2}
    calm: {term: velocity, body: tray, weight: 0.1, terminal: 0.3}
    short_strokes: {term: velocity, body: tray, margin: 0.28, weight: 50}  # a long one gives time to tip
    effort: {term: force, body: tray, weight: 0.01}

controller:
  method: svdro_dual
  samples: 128
  rounds: 2
  horizon: 0.55
  dt: 0.01
  knots: 12
  noise: [0.01, 0.7]
  servo: {frequency: 20, reach: 0.1}
