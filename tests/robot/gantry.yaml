format: 1
ground: {friction: 0.5}
bodies:
  finger:
    shape: {sphere: {radius: 0.01}}
    position: [0.35, 0, 0.02]
    drive:
      speed: 0.25
      acceleration: 2.5
      force: 30
      workspace: {x: [0.3, 0.7], y: [-0.3, 0.3], z: [0.015, 0.15]}
  crate: {shape: {box: {size: [0.1, 0.2, 0.04]}}, mass: 0.5, friction: 0.5, position: [0.43, 0, 0.02]}
arms:
  arm:
    model: gantry.urdf
    carries: finger
    mount: {position: [0, 0, 0.15], mass: 0.1}
task:
  together: true
  goals:
    - {body: crate, position: [0.6, 0]}
    - {body: finger, position: [0.4, 0.2]}
