# `arm_tray` on a UR5, read from URDF. Its model comes with: pip install example-robot-data
extends: arm_tray

arms:
  arm:
    model: package://example-robot-data/robots/ur_description/urdf/ur5_robot.urdf
