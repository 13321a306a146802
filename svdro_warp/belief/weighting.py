"""Importance weights of the online cloud. Each function runs in one thread."""

import warp as wp


@wp.func(inline=False)
def normalise(log_weights: wp.array[float], weights_out: wp.array[float]) -> None:
    """Shift `log_weights` so that the weights sum to 1."""
    largest = log_weights[0]
    for i in range(log_weights.shape[0]):
        largest = wp.max(largest, log_weights[i])
    total = float(0.0)
    for i in range(log_weights.shape[0]):
        weights_out[i] = wp.exp(log_weights[i] - largest)
        total += weights_out[i]
    log_total = wp.log(total)
    for i in range(log_weights.shape[0]):
        weights_out[i] = weights_out[i] / total
        log_weights[i] = log_weights[i] - largest - log_total


@wp.func(inline=False)
def effective_count(weights: wp.array[float]) -> float:
    """How many equally weighted samples these are worth (Kish)."""
    total = float(0.0)
    for i in range(weights.shape[0]):
        total += weights[i] * weights[i]
    return 1.0 / total


@wp.func(inline=False)
def resample(weights: wp.array[float], uniform: float, indices_out: wp.array[int]) -> None:
    """Systematic resampling, from one `uniform` number in [0, 1). The weights may have any sum."""
    total = float(0.0)
    for i in range(weights.shape[0]):
        total += weights[i]
    index = int(0)
    below = float(weights[0])
    for k in range(indices_out.shape[0]):
        position = total * (float(k) + uniform) / float(indices_out.shape[0])
        while below < position and index < weights.shape[0] - 1:
            index += 1
            below += weights[index]
        indices_out[k] = index
