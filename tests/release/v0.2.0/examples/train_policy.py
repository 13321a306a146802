"""Train a pushing policy through the simulator: against SV-DRO's particles, and with domain randomisation.

Both get the same first weights, rollouts and optimizer, and are judged on the same fresh draws of the prior.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

import svdro_warp as sv
from svdro_warp.control.risks import Gap
from svdro_warp.export import style
from svdro_warp.torch import Particles, SceneCost, robust_objective

ROLLOUTS, DECISIONS, HOLD = 16, 25, 8  # each decision is held for 8 steps
METHODS = ("SV-DRO", "domain randomisation")

scene = sv.load_scene(Path(__file__).with_name("shuffleboard.yaml"))
sim = sv.Simulator(scene)
running_cost, final_cost = SceneCost(sim, terminal=False), SceneCost(sim)
limits = torch.tensor(scene.control_limits).float()


def episode(policy: nn.Module, params: dict[str, Tensor]) -> Tensor:
    """Each rollout's cost. The policy sees both bodies' positions and speeds, and never the parameters."""
    size = len(params["block.mass"])
    state, total = torch.tensor(scene.initial_state()).float().expand(size, -1, -1), torch.zeros(size)
    for decision in range(DECISIONS):
        force = limits * policy(torch.cat([5 * state[..., 0], state[..., 7]], dim=1))
        cost = final_cost if decision == DECISIONS - 1 else running_cost
        states, costs = cost(state, force[:, None].expand(-1, HOLD, -1), params)
        state, total = states[:, -1], total + costs
    return total


def draws(rng: np.random.Generator, count: int) -> dict[str, Tensor]:
    return {name: torch.tensor(prior.sample(rng, count)).float() for name, prior in scene.uncertain.items()}


def train(method: str, seed: int, iterations: int) -> nn.Module:
    torch.manual_seed(seed)
    policy = nn.Sequential(nn.Linear(4, 32), nn.Tanh(), nn.Linear(32, 1), nn.Tanh())
    nn.init.zeros_(policy[2].weight)
    # Without contact there is no gradient, so it starts with a push that one step of Adam cannot undo.
    nn.init.constant_(policy[2].bias, 0.3)
    optimizer = torch.optim.Adam(policy.parameters(), lr=0.01)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, iterations)
    rng, particles = np.random.default_rng(seed), Particles(sim, ROLLOUTS - 1, seed=seed)
    risk = Gap(scene.controller.gamma)
    for _ in range(iterations):
        if method == "SV-DRO":
            costs = episode(policy, particles.params())
            particles.step(costs)
            loss = robust_objective(costs, risk)
        else:
            loss = episode(policy, draws(rng, ROLLOUTS)).mean()
        optimizer.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
        optimizer.step()
        schedule.step()
    return policy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=150)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=500)
    parser.add_argument("--plot", type=Path, default=Path("runs/train_policy.png"))
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)

    unseen = draws(np.random.default_rng(10_000), 500)
    with torch.no_grad():
        print(
            f"standing still: mean cost {episode(lambda seen: torch.zeros(len(seen), 1), unseen).mean():.3f}"
        )
    with style.figure(arguments.plot, size=(6.5, 4)) as figure:
        axes = figure.subplots()
        for method, color in zip(METHODS, style.SERIES, strict=False):
            policies = [train(method, seed, arguments.iterations) for seed in seeds]
            with torch.no_grad():
                costs = np.sort([episode(policy, unseen).numpy() for policy in policies])
            mean, worst = costs.mean(axis=1), costs[:, -50:].mean(axis=1)
            print(
                f"{method}: mean cost {np.median(mean):.3f} ({mean.min():.3f} to {mean.max():.3f}),"
                f" worst tenth {np.median(worst):.3f} ({worst.min():.3f} to {worst.max():.3f})"
            )
            percentiles = np.linspace(0, 100, costs.shape[1])
            axes.plot(percentiles, costs.T, color=color, linewidth=0.5, alpha=0.4)
            axes.plot(percentiles, np.median(costs, axis=0), color=color, linewidth=2.2, label=method)
        axes.set(xlabel="percentile of unseen blocks", ylabel="cost", title="Each seed, and their median")
        axes.set_ylim(bottom=0)
        axes.legend()


if __name__ == "__main__":
    main()
