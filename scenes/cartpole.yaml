# Swings a pole up from hanging and holds it there, without knowing its mass or where that is.
format: 1

bodies:
  rail:
    shape: {box: {size: [3.8, 0.04, 0.04]}}
    free: []
    position: [0, 0, 1.2]
  cart:
    shape: {box: {size: [0.2, 0.1, 0.1]}}
    mass: 1
    position: [0, 0, 1.2]
    color: [0.25, 0.45, 0.8]
    joint: {slide: [1, 0, 0], to: rail, limits: [-1.8, 1.8], force_limit: 10}
  pole:
    shape: {capsule: {radius: 0.015, height: 0.97}, position: [0, 0, 0.5]}
    mass: 0.275
    position: [0, -0.07, 1.2]
    joint: {hinge: [0, 1, 0], to: cart, start: 3.14159265}

contacts:
  clear: {between: [pole, rail], enabled: false}

uncertain:
  pole.mass: {uniform: [0.05, 0.5]}
  pole.com_z: {uniform: [0.3, 0.7]}

sensor:
  noise: {position: 0.001, orientation: 0.005, velocity: 0.005, angular_velocity: 0.02}

task:
  goals: [{body: pole, joint: 0, tolerance: {joint: 0.1}}]
  hold: 2
  time_limit: 15
