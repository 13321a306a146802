"""The `controller` section of a scene file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from svdro_warp.scene.format.sections import NonNegative, Positive, Section

Count = Annotated[int, Field(ge=1, le=100_000)]


class Stein(Section):
    """How the particles of a Stein belief move."""

    kernel: Literal["rbf", "imq", "constant"] = "rbf"
    bandwidth: Positive | Literal["median"] = Field(
        default="median", description="In normalised coordinates."
    )
    step: Annotated[float, Field(gt=0, le=1)] = Field(default=0.2, description="In normalised coordinates.")
    gap_weight: NonNegative | None = Field(
        default=None,
        description="Of the optimality gap, relative to the cost. By default 1, but 0 for the dual belief.",
    )
    likelihood: bool = Field(default=True, description="Whether the dual belief uses measurements.")
    probe: bool = Field(default=True, description="Whether a measuring belief probes when it is stalled.")


class Servo(Section):
    """Plan where each actuated axis should be, and let a spring and damper in the model find the force."""

    frequency: Positive = Field(default=25.0, description="Of the critically damped servo, in rad/s.")
    reach: Positive = Field(default=1.5, description="How far a set point may be from the start, in metres.")
    manoeuvres: tuple[str, ...] = Field(default=(), description="Bodies that pushers may go round and push.")


class ControllerSettings(Section):
    """A method, its rollout budget and the settings of its parts."""

    method: str = Field(default="svdro_dual", description="A preset of belief, risk and optimizer.")
    belief: str | None = Field(default=None, description="Replaces the method's belief.")
    risk: str | None = Field(default=None, description="Replaces the method's risk measure.")
    optimizer: str | None = Field(default=None, description="Replaces the method's optimizer.")
    proposers: tuple[str, ...] = Field(default=(), description="Registered ones, to add to the built-in.")

    particles: Count = Field(default=5, description="Parameter sets that each candidate is rolled out with.")
    samples: Annotated[Count, Field(ge=2)] = Field(default=48, description="Candidate plans in each round.")
    rounds: Count = Field(default=2, description="Rounds of the optimizer in each plan.")
    horizon: Positive = Field(default=0.375, description="How far ahead a plan looks, in seconds.")
    dt: Positive | None = Field(default=None, description="The step of its rollouts; by default, physics.dt.")
    iterations: Annotated[int, Field(ge=1, le=1000)] | None = Field(
        default=None, description="The contact sweeps of its rollouts; by default, physics.iterations."
    )
    race: bool = Field(
        default=True,
        description="Whether only the candidates that can still win are tried under every particle.",
    )
    window: Count = Field(default=10, description="Controls that each plan returns.")
    knots: Annotated[int, Field(ge=2, le=1000)] = Field(default=6, description="Knots of the control spline.")
    noise: tuple[Positive, Positive] = Field(
        default=(0.01, 1.0), description="The smallest and largest perturbation, as fractions of the range."
    )

    accepted_risk: Annotated[float, Field(ge=0, le=1)] = Field(
        default=0.001, description="The largest estimated chance of failure with which a plan may run."
    )
    margin: Annotated[float, Field(ge=0, le=0.5)] = Field(
        default=0.0, description="Plans are made as if gravity held a load down by this share less."
    )
    hypotheses: Annotated[int, Field(ge=0, le=100_000)] = Field(
        default=128, description="Parameter sets that each plan is checked against."
    )
    narrow_inertia: bool = Field(
        default=False,
        description="Whether any belief narrows a prior on inertia that a body's size rules out.",
    )

    gamma: NonNegative = Field(default=1.0, description="Of the `gap` risk.")
    epsilon: Positive = Field(default=0.02, description="Of the `kl_dual` risk, in nats.")
    beta: Positive = Field(default=1.0, description="Of the `mean_variance` risk, in units of cost.")
    alpha: Annotated[float, Field(ge=0, le=1)] = Field(default=0.6, description="Of the `cvar` risk.")
    temperature: Positive = Field(default=0.1, description="Of the `mppi` and `stein` optimizers.")
    stein: Stein = Stein()
    servo: Servo | Literal[False] | None = Field(default=None, description="If false, a plan holds forces.")

    @model_validator(mode="after")
    def _noise_is_ordered(self) -> Self:
        if self.noise[0] > self.noise[1]:
            raise ValueError("noise must be [smallest, largest]. Swap the two numbers.")
        return self
