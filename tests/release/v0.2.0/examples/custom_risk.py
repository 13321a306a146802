"""A risk measure of your own: the mean cost, plus a penalty on the particles that cost more than it."""

import warp as wp

import svdro_warp as sv
from svdro_warp.control.risks import RiskMeasure


@wp.func
def semideviation(at_mean: float, costs: wp.array[float], aversion: float, weights: wp.array[float]) -> float:
    """E[L] + aversion * E[max(L - E[L], 0)]. Its derivative by each cost goes into `weights`."""
    share = 1.0 / float(costs.shape[0])
    mean, excess, above = float(0.0), float(0.0), float(0.0)
    for i in range(costs.shape[0]):
        mean += share * costs[i]
    for i in range(costs.shape[0]):
        if costs[i] > mean:
            excess += share * (costs[i] - mean)
            above += share
    for i in range(costs.shape[0]):
        weights[i] = share * (1.0 + aversion * (wp.where(costs[i] > mean, 1.0, 0.0) - above))
    return mean + aversion * excess


sv.register_risk("semideviation", lambda settings: RiskMeasure(semideviation, 0.5))

if __name__ == "__main__":
    summary = sv.run_trial(sv.load_scene("pusht", overrides={"controller.risk": "semideviation"})).summary
    print(f"{summary.outcome} after {summary.duration} s")
