"""A push on the T as tensors, with a loss and its gradients."""

import torch

from svdro_warp import load_scene
from svdro_warp.torch import rollout

SCENE = load_scene("pusht")


def push(size=2, steps=12, dtype=torch.float32):
    """Leaf tensors for a sliding T that the left pusher is about to hit off centre."""
    state = torch.tensor(SCENE.initial_state(), dtype=dtype)
    state[0, 7:9] = torch.tensor([0.1, 0.2])
    state[1, [0, 1, 7]] = torch.tensor([-0.352, 0.04, 0.5], dtype=dtype)
    noise = torch.rand(size, steps, 4, dtype=dtype, generator=torch.Generator().manual_seed(0))
    mass = torch.linspace(0.4, 0.8, size, dtype=dtype)
    return [tensor.requires_grad_() for tensor in (state, 4 + noise, mass)]


def loss_of(sim, state, controls, mass):
    return rollout(sim, state, controls, {"block.mass": mass})[:, -1, 0].square().sum()


def gradients_of(sim, *inputs):
    return torch.autograd.grad(loss_of(sim, *inputs), inputs)


def assert_same(ours, theirs):
    torch.testing.assert_close(ours, theirs, rtol=0, atol=0)
