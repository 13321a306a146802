# A tray slides a tall cup of unknown mass, centre of mass and friction to its centre, without tipping it.
format: 1
physics: {dt: 0.005, iterations: 4}

bodies:
  tray:
    asset: ../assets/tray.usda
    free: [x, y]
    force_limit: {x: 5, y: 5}
  cup:
    asset: ../assets/cup.usda
    position: [0.1, 0, 0.135]

contacts:
  surface: {between: [cup, tray], friction: 0.22, damping: 500}  # rocking is critically damped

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
  noise: {position: 0.001, orientation: 0.005, velocity: 0.005, angular_velocity: 0.02}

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
    out_of_reach: {body: tray, beyond: [0.125, 0.125]}
  costs:
    position: {term: goal_position, norm: smooth_abs, weight: 10, terminal: 3}
    upright: {term: tilt, body: cup, norm: smooth_abs, weight: 0.5, terminal: 0.2}
    in_reach: {term: position, body: tray, margin: 0.08, weight: 1000, terminal: 300}
    centred: {term: position, body: tray, weight: 2}
    calm: {term: velocity, body: tray, weight: 0.1, terminal: 0.3}
    short_strokes: {term: velocity, body: tray, margin: 0.28, weight: 50}  # a long one gives time to tip
    slow_cup: {term: velocity, body: cup, margin: 0.12, weight: 200}
    effort: {term: force, body: tray, weight: 0.004}

controller:
  method: svdro_dual
  samples: 64
  rounds: 2
  horizon: 0.55
  dt: 0.01
  knots: 12
  noise: [0.01, 0.7]
  servo: {frequency: 16, reach: 0.1}
