"""Train a policy for a scene through the simulator's gradients, then judge it on MuJoCo with noise.

As in SHAC (Xu et al., ICLR 2022), it differentiates short rollouts that end in a critic. In place of one
step of the weights, each rollout gives better actions, to which the network is fitted in several steps.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from policy_network import Policy, critic_of
from torch import Tensor, nn

import svdro_warp as sv
from svdro_warp.export import style
from svdro_warp.gym import SceneEnv
from svdro_warp.scene.format.sections import Distribution
from svdro_warp.torch import DifferentiableEnv, Particles

WORLDS, HORIZON, ITERATIONS = 96, 16, 300
DISCOUNT, TRACE = 0.98, 0.95  # gamma and lambda, for a step
LIFETIME = 160  # steps; a world is restarted at random about this often
NOISE = 0.35, 0.1  # of the network's output, at first and at last
COST_SHARE = 0.3  # of the scene's cost in a step's price; the rest is the distance to the goal
SAMPLED_SHARE = 0.3  # of a slope, from how the noise turned out: gradients cannot see a failure coming
STRIDE = 2  # how far, in units of the noise, an action is moved down its slope
PARAMETERS = ("truth", "prior", "particles")


def training_scene(scene: sv.Scene, parameters: str) -> sv.Scene:
    """Engines and real objects differ in how hard a face is to turn, so that is drawn as well."""
    spreads = {f"{pair.name}.pressure_spread": Distribution(uniform=(0.55, 1.0)) for pair in scene.contacts}
    scene = replace(scene, uncertain=spreads | dict(scene.uncertain))
    return scene if parameters == "truth" else with_truth_from_the_prior(scene)


def with_truth_from_the_prior(scene: sv.Scene) -> sv.Scene:
    return replace(scene, truth=scene.truth.model_copy(update={"parameters": {}}))


def priced(relative: Tensor) -> Tensor:
    """One for a cost or a distance as large as at the start, and steepest near the goal."""
    return torch.log1p(relative / 0.3) / np.log1p(1 / 0.3)


def returns_of(prices: Tensor, next_values: Tensor, ended: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each step's TD(lambda) return, the part of it that the step itself adds, and that part's discount."""
    goes_on = ~ended
    goes_on[-1] = False
    parts = (1 - DISCOUNT) * prices + DISCOUNT * (1 - TRACE * goes_on) * next_values
    returns, discounts = parts.detach().clone(), torch.ones_like(parts)
    for step in reversed(range(HORIZON - 1)):
        returns[step] += DISCOUNT * TRACE * goes_on[step] * returns[step + 1]
    for step in range(HORIZON - 1):
        discounts[step + 1] = torch.where(goes_on[step], DISCOUNT * TRACE * discounts[step], 1)
    return returns, parts, discounts


def tamed(slopes: Tensor) -> Tensor:
    """The steepest tenth are cut to length one, so that a few chaotic worlds cannot outvote the rest."""
    slopes = slopes.nan_to_num(0, 0, 0)
    lengths = slopes.norm(dim=-1, keepdim=True)
    return slopes / lengths.clamp(min=lengths.quantile(0.9) + 1e-12)


def train(
    scene: sv.Scene,
    seed: int,
    parameters: str = "truth",
    iterations: int = ITERATIONS,
) -> Iterator[tuple[Policy, np.ndarray]]:
    """After each iteration, the policy, and whether each episode that ended in it was a success."""
    torch.manual_seed(seed)
    scene = training_scene(scene, parameters)
    env, policy = DifferentiableEnv(scene, WORLDS), Policy(scene)
    features, critic = policy.features, critic_of(policy.features.size + len(scene.uncertain))
    particles = (
        Particles(sv.Simulator(scene), WORLDS // 3 - 1, seed=seed) if parameters == "particles" else None
    )
    optimizer = torch.optim.Adam([*policy.parameters(), *critic.parameters()], 3e-3, (0.9, 0.99), fused=True)

    env.reset(seed=10**6 + seed * WORLDS)  # clear of the seeds that judge it
    step = env.step(torch.zeros(WORLDS, *env.action_shape))
    first_cost, first_distance = step.costs.mean() + 1e-6, features.distance(step.observations).mean()
    drawn = torch.tensor(step.info["true_parameters"]).float()

    def critic_inputs(observations: Tensor, hidden: Tensor) -> Tensor:
        return torch.cat([features(observations), (hidden - drawn.mean(0)) / (drawn.std(0) + 1e-9)], -1)

    def standing_still(observations: Tensor) -> Tensor:
        """The critic adds to this, so that coming nearer counts before it has learned anything."""
        return priced(features.distance(observations) / (first_distance + features.tolerance))

    for iteration in range(iterations):
        left = 1 - iteration / iterations
        pace, noise = min(2 * left + 0.02, 1), NOISE[1] + left * (NOISE[0] - NOISE[1])
        softness = features.length * np.ceil(10 * left) / 10
        env.smooth(creep_speed=0.5 * softness, reach=1.5 * softness)
        env.detach()
        seen = [env.reset((torch.rand(WORLDS) < HORIZON / LIFETIME) | (step.costs > 8 * first_cost))]
        jitter, outputs, steps = torch.randn(HORIZON, WORLDS, *env.action_shape), [], []
        params = particles.params(repeats=3) if particles else None
        for push in noise * jitter:
            outputs.append(policy.network(features(seen[-1])))
            steps.append(step := env.step(policy.act(outputs[-1] + push, seen[-1]), params=params))
            seen.append(step.observations)

        costs, after, terminated, truncated = (
            torch.stack([getattr(step, name) for step in steps])
            for name in ("costs", "final_observations", "terminated", "truncated")
        )
        hidden, won = (
            torch.tensor(np.array([step.info[name] for step in steps]))
            for name in ("true_parameters", "is_success")
        )
        hidden = particles.values.repeat(HORIZON, 3, 1) if particles else hidden.float()
        costs, still, ended = priced(costs / first_cost), standing_still(after), terminated | truncated
        values = still + critic(critic_inputs(after, hidden))
        # A failure is as bad as its last cost for ever, whose gradient leads away from it.
        values = torch.where(terminated, ~won * (1 + costs.clamp(min=1)), values)
        returns, parts, discounts = returns_of(still.lerp(costs, COST_SHARE), values, ended)
        totals = (discounts * parts).sum(dim=0)
        if particles:
            particles.step(totals.view(3, -1).mean(dim=0))
        slopes = torch.stack(torch.autograd.grad(totals.sum(), outputs)) / discounts[..., None]

        with torch.no_grad():
            before = torch.stack(seen[:-1])
            inputs, surplus = critic_inputs(before, hidden), returns.clamp(0, 3) - standing_still(before)
            slopes = tamed(slopes).lerp(tamed((surplus - critic(inputs))[..., None] * jitter), SAMPLED_SHARE)
            better = torch.stack(outputs) - STRIDE * noise * pace * slopes
            better -= 0.1 * (better - better.clamp(-2, 2))  # where tanh still has a slope
        optimizer.param_groups[0]["lr"] = 3e-3 * pace
        inputs, better, surplus = inputs.flatten(0, 1), better.flatten(0, 1), surplus.flatten()
        for rows in torch.cat([torch.randperm(len(inputs)) for _ in range(3)]).split(256):
            optimizer.zero_grad()
            miss = nn.functional.mse_loss(policy.network(inputs[rows, : features.size]), better[rows])
            (miss + nn.functional.mse_loss(critic(inputs[rows]), surplus[rows])).backward()
            optimizer.step()
        yield policy, won[ended].numpy()


@torch.inference_mode()
def judge(scene: sv.Scene, policy: Callable[[Tensor], Tensor], seeds: Sequence[int]) -> np.ndarray:
    """(seeds, 2) on MuJoCo: each trial's success, and its mean distance (m) over the time limit."""
    envs = [SceneEnv(scene, plant="mujoco") for _ in seeds]
    running = {trial: envs[trial].reset(seed=seed)[0] for trial, seed in enumerate(seeds)}
    results, share = np.zeros((len(envs), 2)), 1 / (envs[0].metadata["render_fps"] * scene.task.time_limit)
    while running:
        actions = policy(torch.tensor(np.array(list(running.values())))).numpy()
        for trial, action in zip(list(running), actions, strict=True):
            running[trial], _, terminated, truncated, info = envs[trial].step(action)
            results[trial] = info["is_success"], results[trial, 1] + share * info["position_error"]
            if terminated or truncated:
                del running[trial]
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", nargs="?", default="pusht", help="a shipped name, or a path")
    parser.add_argument("--parameters", choices=PARAMETERS, default="truth", help="what each world is given")
    parser.add_argument("--iterations", type=int, default=ITERATIONS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=32, help="on MuJoCo")
    parser.add_argument(
        "--plot", type=Path, default=Path("runs/train_policy.png"), help="the weights go beside it"
    )
    arguments = parser.parse_args()
    if min(arguments.iterations, arguments.trials) < 1:
        parser.error("--iterations and --trials must be at least 1.")
    torch.set_num_threads(1)  # the networks are too small to share out

    scene, history = sv.load_scene(arguments.scene), []
    for policy, wins in train(scene, arguments.seed, arguments.parameters, arguments.iterations):  # noqa: B007
        history.append(wins.sum())
        if len(history) % 25 == 0:
            print(f"iteration {len(history)}: {sum(history[-25:])} more successes", flush=True)
    with style.figure(arguments.plot, size=(6.5, 3.5)) as figure:
        axes = figure.subplots()
        axes.plot(history, color=style.BLUE)
        axes.set(xlabel="iteration", ylabel="episodes that end in success", title=scene.name)
    torch.save(policy.state_dict(), arguments.plot.with_suffix(".pt"))
    print(f"MuJoCo: {judge(scene, policy, range(arguments.trials))[:, 0].sum():.0f} of {arguments.trials}")


if __name__ == "__main__":
    main()
