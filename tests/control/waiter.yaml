# A tray that carries a flat box, which can slide but not tip.
format: 1
bodies:
  tray:
    shape: {box: {size: [0.4, 0.4, 0.02]}}
    free: [x, y]
    drive: {speed: 0.8, acceleration: 6, workspace: {x: [-0.1, 0.5], y: [-0.05, 0.05]}}
  box:
    shape: {box: {size: [0.1, 0.1, 0.02]}}
    mass: 0.3
    position: [0, 0, 0.02]
uncertain:
  tray-box.friction: {uniform: [0.1, 0.5]}
sensor:
  noise: {position: 1e-4, orientation: 1e-4, velocity: null, angular_velocity: null}
task:
  time_limit: 5
  goals:
    - {body: tray, position: [0.4, 0]}
  failures:
    slid: {body: box, relative_to: tray, beyond: [0.01, 0.01]}
