# The scene of the robot's tests, with a posture that saves the search for one.
extends: arm_tray
arms:
  arm:
    model: package://franky_sim/assets/fr3.xml
    carries: tray
    position: [0.1, 0, -0.5]
    mount: {position: [0, 0, 0.04], orientation: [0, 0, 0, 1], radius: 0.03}
    posture: [1.52, -1.29, -0.94, -2.3, 2.2, 1.8, -0.07]
