"""What a plant's `fault` can be. It becomes the outcome of the trial."""

DIVERGED, ARM_COLLISION, DRIVE_LIMIT = "diverged", "arm_collision", "drive_limit"
