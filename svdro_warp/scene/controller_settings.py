"""The `controller` section of a scene file."""

from typing import Annotated

from pydantic import Field

from svdro_warp.scene.sections import Positive, Section

Count = Annotated[int, Field(ge=1)]


class ControllerSettings(Section):
    """A method, its rollout budget and the settings of its parts."""

    method: str = Field("svdro", description="A preset of belief, risk and optimizer.")
    belief: str | None = Field(None, description="Replaces the method's belief.")
    risk: str | None = Field(None, description="Replaces the method's risk measure.")
    optimizer: str | None = Field(None, description="Replaces the method's optimizer.")
    particles: Count = Field(5, description="Parameter sets that each candidate is rolled out with.")
    samples: Count = Field(48, description="Candidate plans in each round.")
    rounds: Count = Field(2, description="Rounds of the optimizer in each plan.")
    horizon: Positive = Field(0.375, description="How far ahead a plan looks, in seconds.")
    window: Count = Field(10, description="Controls that each plan returns.")
    knots: Annotated[int, Field(ge=2)] = Field(6, description="Knots of the control spline.")
