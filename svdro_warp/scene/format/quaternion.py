"""An orientation in a scene file."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator


def _normalised(quaternion: tuple[float, ...]) -> Any:
    if not 0.5 < sum(x * x for x in quaternion) <= 4:
        raise ValueError("must be a unit quaternion [x, y, z, w]; no rotation is [0, 0, 0, 1].")
    return tuple(x / math.hypot(*quaternion) for x in quaternion)


Quaternion = Annotated[tuple[float, float, float, float], AfterValidator(_normalised)]
