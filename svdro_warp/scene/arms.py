"""What can be checked of a scene's arms without opening their models, which need not be installed."""

from svdro_warp.scene.errors import suggest
from svdro_warp.scene.model import Scene


def check_arms(scene: Scene) -> None:
    driven = [body.name for body in scene.driven]
    carriers: dict[str, str] = {}
    for name, arm in scene.arms.items():
        key = f"arms.{name}.carries"
        if arm.carries not in driven:
            cure = "Give it a `drive`." if arm.carries in scene.body_names else suggest(arm.carries, driven)
            raise scene.error(key, f"'{arm.carries}' is not a driven body. {cure}")
        if (other := carriers.setdefault(arm.carries, name)) != name:
            raise scene.error(key, f"the arm '{other}' carries '{arm.carries}' already. Remove one of them.")
