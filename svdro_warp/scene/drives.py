"""A driven body as the engine sees it: weightless, and as heavy as its force and acceleration imply."""

from svdro_warp.scene.errors import Sources
from svdro_warp.scene.format.schema import BodyEntry
from svdro_warp.scene.model import AXES


def as_driven(entry: BodyEntry, key: str, sources: Sources) -> BodyEntry:
    """With a mass of force / acceleration, one bound on the motor keeps both limits.

    Without a `force`, the body does not feel contact, and its mass has no effect.
    """
    drive = entry.drive
    assert drive is not None
    free = entry.free if "free" in entry.model_fields_set or drive.angular_speed else AXES[:3]
    if not free:
        raise sources.error(f"{key}.free", "a driven body has to move. List its axes.")
    if set(free) & set(AXES[3:]) and not (drive.angular_speed and drive.angular_acceleration):
        raise sources.error(
            f"{key}.drive",
            "turns, so it needs `angular_speed` and `angular_acceleration`. Give both, or free only x, y, z.",
        )
    for axis, (low, high) in drive.workspace.items():
        start = entry.position[AXES.index(axis)]
        if axis not in free:
            raise sources.error(
                f"{key}.drive.workspace.{axis}", f"{axis} is locked. Add it to `free`, or drop it here."
            )
        if not low <= start <= high:
            raise sources.error(
                f"{key}.position",
                f"starts at {axis} = {start:g}, outside its workspace of [{low:g}, {high:g}]. "
                "Move it, or widen the workspace.",
            )
    yields = drive.force is not None and entry.feels_contact
    mass = drive.force / drive.acceleration if drive.force else entry.mass or 1.0
    return entry.model_copy(
        update={
            "free": free,
            "mass": mass,
            "density": None,
            "gravity_compensated": True,
            "feels_contact": yields,
        }
    )
