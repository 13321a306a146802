"""Model predictive path integral control (Williams et al. 2017)."""

from typing import Any

from svdro_warp.control.optimizers.averaging import record_softmin_means
from svdro_warp.control.optimizers.protocols import Objective
from svdro_warp.control.optimizers.sampling import PredictiveSampling
from svdro_warp.control.spline import Spline


class MPPI(PredictiveSampling):
    """The plan becomes the mean of the candidates, weighted by exp(-value / lambda).

    lambda is `temperature` times the distance from the best value to the lower quartile, so the cost's
    scale and offset do not matter. The other options are those of `PredictiveSampling`.
    """

    _KEEPS_ONLY_THE_BEST = False

    def __init__(
        self, objective: Objective, spline: Spline, *, temperature: float = 0.1, **options: Any
    ) -> None:
        super().__init__(objective, spline, **options)
        one_group = self._zeros(self._samples, dtype=int)
        plans = self.plan.reshape((1, *self.plan.shape))
        self._average = record_softmin_means(objective, one_group, temperature, plans)

    def _update(self) -> None:
        self._average()
