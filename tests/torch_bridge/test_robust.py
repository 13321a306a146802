"""The robust objective and the particles, in torch."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import torch
from torch_bridge.pushes import SCENE, assert_same

from svdro_warp.control import risks
from svdro_warp.torch import Particles, robust_objective


@pytest.mark.parametrize(
    ("risk", "formula"),
    [
        (risks.Gap(0.7), lambda c: c[..., 0] + 0.7 * (c[..., 1:] - c[..., :1]).mean(-1)),
        (risks.WorstCase(), lambda c: c[..., 1:].amax(-1)),
    ],
)
def test_the_robust_objective_is_its_formula(risk, formula):
    costs = torch.rand(2, 3, 6, generator=torch.Generator().manual_seed(0), requires_grad=True)
    values = robust_objective(costs, risk), formula(costs)
    torch.testing.assert_close(*values)
    torch.testing.assert_close(*(torch.autograd.grad(value.square().sum(), costs) for value in values))


def test_the_robust_objective_works_before_warp_has_started():
    code = """
import torch
from svdro_warp.control.risks import Mean
from svdro_warp.torch import robust_objective
print(robust_objective(torch.tensor([0.0, 1.0, 3.0]), Mean()).item())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("2.0\n", "")


def test_the_second_derivative_of_the_robust_objective_is_right_or_refused():
    def hessian(objective):
        return torch.autograd.functional.hessian(lambda x: objective(x**2), torch.tensor([1.0, 2, 3, 5]))

    gap, worst = risks.Gap(0.5), risks.WorstCase()
    assert_same(hessian(lambda costs: robust_objective(costs, worst)), hessian(torch.max))
    torch.testing.assert_close(
        hessian(lambda costs: robust_objective(costs, gap)),
        hessian(lambda costs: 0.5 * costs[0] + 0.5 * costs[1:].mean()),
    )
    for risk in (risks.MeanVariance(0.5), risks.KLDual(0.1), risks.RiskMeasure(risks.mean_variance, 0.5)):
        with pytest.raises(RuntimeError, match="no second derivative"):
            hessian(partial(robust_objective, risk=risk))


def test_particles_move_toward_a_high_loss_and_stay_in_the_prior(sim):
    particles = Particles(sim, 8)
    before = particles.values[0].detach()
    for _ in range(50):
        params = particles.params(repeats=2)
        costs = (params["block.mass"] / params["floor.friction"]).view(2, 9).mean(0)
        particles.step(costs)
    costs.sum().backward()  # the graph is still whole
    mean, rest = particles.values[0], particles.values[1:].detach().numpy()
    assert mean[0] > before[0] + 0.1
    assert mean[2] < before[2] - 0.05
    low, high = np.transpose([prior.uniform for prior in SCENE.uncertain.values()])
    assert ((low < rest) & (rest < high)).all()
    with pytest.raises(ValueError, match="a function of the current"):
        particles.step(costs)
