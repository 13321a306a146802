# A tray takes a tall box 2 m, and its centre of mass may be at any height. After Heins and Schoellig (arXiv 2411.07079).
extends: serve_tilting.yaml
arms: null

bodies:
  tray:
    drive: {speed: 1.7, acceleration: 8, angular_speed: 2.5, angular_acceleration: 17, workspace: null}
  bottle: null
  box:
    shape: {box: {size: [0.15, 0.15, 0.6]}}
    mass: 1
    position: [0.5, -0.3, 0.56]

contacts:
  base: {between: [tray, box], friction: 0.2}

uncertain:
  bottle.mass: null
  bottle.com_x: null
  bottle.com_y: null
  bottle.com_z: null
  tray-bottle.friction: null
  box.com_x: {uniform: [-0.06, 0.06]}
  box.com_y: {uniform: [-0.06, 0.06]}
  box.com_z: {uniform: [-0.3, 0.3]}

task:
  time_limit: 10
  goals:
    - {body: tray, position: [0.5, 1.7], tolerance: {position: 0.01}}
  failures:
    tipped: {body: box}
    slid: {body: box, point: [0, 0, -0.3]}
