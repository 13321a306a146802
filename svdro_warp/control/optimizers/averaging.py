"""Cost-weighted means of candidates. Only the order of the values, and their differences' ratios, matter."""

import warp as wp

from svdro_warp.control.optimizers.protocols import Objective
from svdro_warp.physics.launches import Step, record

wp.set_module_options({"enable_backward": False})


@wp.func
def _lower_quartile(values: wp.array[float], groups: wp.array[int], group: int, lowest: float) -> float:
    """Of a group's finite values above its lowest, which wild samples do not move. With none, the lowest."""
    quartile = float(lowest)
    for i in range(values.shape[0]):
        above, before = int(0), int(0)
        for j in range(values.shape[0]):
            if groups[j] == group and wp.isfinite(values[j]) and values[j] > lowest:
                above += 1
                before += int(values[j] < values[i])
        if groups[i] == group and wp.isfinite(values[i]) and before <= (above - 1) // 4 and above > 0:
            quartile = wp.max(quartile, values[i])
    return quartile


@wp.kernel
def _softmin_mean(
    candidates: wp.array3d[float],
    values: wp.array[float],
    groups: wp.array[int],
    temperature: float,
    means: wp.array3d[float],
) -> None:
    group = wp.tid()
    best = int(-1)
    for i in range(values.shape[0]):
        if groups[i] == group and wp.isfinite(values[i]) and (best < 0 or values[i] < values[best]):
            best = i
    lowest = values[wp.max(best, 0)]
    spread = _lower_quartile(values, groups, group, lowest) - lowest
    total = float(0.0)
    for i in range(values.shape[0]):
        # With no spread there is nothing to learn: the first candidate stands, and the plan does not wander.
        weight = wp.where(i == best, 1.0, 0.0)
        if groups[i] == group and wp.isfinite(values[i]) and spread > 0.0:
            weight = wp.exp(-(values[i] - lowest) / spread / temperature)
        if weight > 1.0e-6:
            total += weight
            share = weight / total
            for k in range(means.shape[1]):
                for u in range(means.shape[2]):
                    mean = wp.lerp(means[group, k, u], candidates[i, k, u], share)
                    means[group, k, u] = wp.clamp(mean, -1.0, 1.0)


def record_softmin_means(
    objective: Objective, groups: wp.array[int], temperature: float, means: wp.array3d[float]
) -> Step:
    """The launch that sets `means[g]` to group g's mean, weighted by exp(-value / (temperature * spread)).

    The mean of a group with no finite value is left as it is.
    """
    inputs = objective.candidates, objective.values, groups, temperature, means
    return record(_softmin_mean, len(means), *inputs, device=means.device)
