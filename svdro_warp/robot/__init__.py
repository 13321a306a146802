"""Arm models, kinematics, the real-time loop and drivers."""
