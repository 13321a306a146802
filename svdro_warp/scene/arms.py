"""What can be checked of a scene's arms and topics with neither the models nor ROS installed."""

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


def check_ros(scene: Scene) -> None:
    moving, driven = [body.name for body in scene.bodies if body.free], [body.name for body in scene.driven]
    for key, names in (("poses", moving), ("offsets", moving), ("set_points", driven), ("forces", driven)):
        for name in getattr(scene.ros, key).keys() - names:
            kind = "a body that moves" if names is moving else "a driven body"
            raise scene.error(f"ros.{key}.{name}", f"'{name}' is not {kind}. {suggest(name, names)}")
    users: dict[str, str] = {}
    for key in ("poses", "set_points", "forces"):
        for name, topic in getattr(scene.ros, key).items():
            here = f"ros.{key}.{name}"
            if (other := users.setdefault(topic.lstrip("/"), here)) != here:
                raise scene.error(here, f"'{topic}' is the topic of {other} too. Give each its own.")
