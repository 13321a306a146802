"""The `ros` section of a scene file."""

from pydantic import Field

from svdro_warp.scene.format.quaternion import Quaternion
from svdro_warp.scene.format.sections import Section, Triple


class FixedPose(Section):
    """One frame in another."""

    position: Triple = (0.0, 0.0, 0.0)
    orientation: Quaternion = (0.0, 0.0, 0.0, 1.0)


class Ros(Section):
    """The topics that `svdro drive --ros` uses, and that `svdro identify` reads from a bag."""

    poses: dict[str, str] = Field(default={}, description="For each body that moves, a PoseStamped topic.")
    set_points: dict[str, str] = Field(default={}, description="For the tool, its controller's PoseStamped.")
    forces: dict[str, str] = Field(default={}, description="For the tool, a WrenchStamped topic.")
    offsets: dict[str, FixedPose] = Field(
        default={}, description="For a body, its pose in the marker or flange that its topics speak of."
    )
    frames: dict[str, FixedPose] = Field(
        default={}, description="For each frame id, its pose in the scene. By default, all share the scene's."
    )
    sim_time: bool = Field(default=False, description="Follow /clock, as `use_sim_time` does.")
