"""The methods: each is a choice of belief, risk and optimizer, and a scene may replace any of them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from svdro_warp.belief import beliefs
from svdro_warp.control import optimizers, risks
from svdro_warp.scene import Scene, suggest
from svdro_warp.scene.controller_settings import ControllerSettings

BeliefFactory = Callable[[Scene, int, int, str], beliefs.Belief]  # scene, particles, seed, device
RiskFactory = Callable[[ControllerSettings], risks.Risk]
OptimizerFactory = Callable[..., optimizers.Optimizer]  # objective, spline, *, seed, noise, propose
Parts = tuple[BeliefFactory, RiskFactory, OptimizerFactory]


class Method(NamedTuple):
    belief: str
    risk: str
    optimizer: str


METHODS = {
    "svdro": Method("task_aware", "gap", "sampling"),
    "svdro_dual": Method("dual", "gap", "sampling"),
    "mpc": Method("prior_mean", "mean", "sampling"),
    "emppi": Method("redrawn", "mean", "mppi"),
    "dro": Method("redrawn", "kl_dual", "sampling"),
    "dust": Method("measured", "mean", "stein"),
}


def _stein(belief: Callable[..., beliefs.Belief], *extra: str) -> BeliefFactory:
    options = {"kernel", "bandwidth", "step", *extra}
    return lambda scene, *rest: belief(scene, *rest, **scene.controller.stein.model_dump(include=options))


_BELIEFS: dict[str, BeliefFactory] = {
    "task_aware": _stein(beliefs.TaskAware, "gap_weight"),
    "dual": _stein(beliefs.Dual, "gap_weight", "likelihood"),
    "measured": _stein(beliefs.Measured),
    "prior_mean": beliefs.PriorMean,
    "frozen": beliefs.Frozen,
    "redrawn": beliefs.Redrawn,
    "reweighted": lambda *arguments: beliefs.Redrawn(*arguments, reweight=True),
}
_RISKS: dict[str, RiskFactory] = {
    "gap": lambda settings: risks.Gap(settings.gamma),
    "mean": lambda settings: risks.Mean(),
    "kl_dual": lambda settings: risks.KLDual(settings.epsilon),
    "mean_variance": lambda settings: risks.MeanVariance(settings.beta),
    "cvar": lambda settings: risks.CVaR(settings.alpha),
    "worst_case": lambda settings: risks.WorstCase(),
}
_OPTIMIZERS: dict[str, OptimizerFactory] = {
    "sampling": optimizers.PredictiveSampling,
    "mppi": optimizers.MPPI,
    "cem": optimizers.CEM,
    "gradient": optimizers.GradientDescent,
    "refined": optimizers.Refined,
    "stein": optimizers.SteinPlans,
}
_FEWEST_STEIN_SAMPLES = 9  # three for each plan
_TEMPERED = (optimizers.MPPI, optimizers.SteinPlans)


def register_belief(name: str, factory: BeliefFactory) -> None:
    """Let scenes use `controller.belief: name`. It is called as `factory(scene, particles, seed, device)`."""
    _BELIEFS[name] = factory


def register_risk(name: str, factory: RiskFactory) -> None:
    """Let scenes use `controller.risk: name`. It is called as `factory(scene.controller)`."""
    _RISKS[name] = factory


def register_optimizer(name: str, factory: OptimizerFactory) -> None:
    """Let scenes use `controller.optimizer: name`.

    It is called as `factory(objective, spline, seed=..., noise=..., propose=...)`.
    """
    _OPTIMIZERS[name] = factory


def _choose(scene: Scene, key: str, name: str, choices: dict[str, Any]) -> Any:
    if name not in choices:
        raise scene.error(f"controller.{key}", f"'{name}' is not a known {key}. {suggest(name, choices)}")
    return choices[name]


def uses_gap(scene: Scene) -> bool:
    """Whether a scene's belief is one of ours that asks for the gradient of the optimality gap."""
    settings = scene.controller
    return (settings.belief or METHODS[settings.method].belief) in ("task_aware", "dual")


def parts_of(scene: Scene) -> Parts:
    """The factories that a scene's `controller` section names."""
    settings = scene.controller
    preset = _choose(scene, "method", settings.method, METHODS)
    optimizer = _choose(scene, "optimizer", settings.optimizer or preset.optimizer, _OPTIMIZERS)
    if optimizer is optimizers.SteinPlans and settings.samples < _FEWEST_STEIN_SAMPLES:
        raise scene.error(
            "controller.samples", f"Stein plans need {_FEWEST_STEIN_SAMPLES} or more. Raise it."
        )
    return (
        _choose(scene, "belief", settings.belief or preset.belief, _BELIEFS),
        _choose(scene, "risk", settings.risk or preset.risk, _RISKS),
        partial(optimizer, temperature=settings.temperature) if optimizer in _TEMPERED else optimizer,
    )
