"""How far the network's expected shortages are from the real ones, in PyTorch."""

from typing import Any

import torch

from madvm_env.policies.search.risk import LOWEST_Z, POINTS, POINTS_PER_F, POINTS_PER_Z
from madvm_env.policies.value.inputs import Inputs
from madvm_env.policies.value.network import BURST_CURVES, NOISE_CURVES, Weights, estimate

from .examples import Examples

_NOISE_CURVES = torch.tensor(NOISE_CURVES, dtype=torch.float32)
_BURST_CURVES = torch.tensor(BURST_CURVES, dtype=torch.float32)
_LEAST_SHORTAGE = 1e-3  # of a host's scale


def losses(weights: Weights, examples: Examples) -> Any:
    """``[hosts]``: Tweedie's deviance of power 1.5, which is least at the true mean.

    A squared error would all but ignore the rare shortages, which at a high price are what counts.
    """
    inputs = Inputs(*map(torch.from_numpy, examples.inputs))
    capacities = torch.from_numpy(examples.capacities)
    scales = torch.from_numpy(examples.scales)[:, None]
    expected = expected_shortage(weights, inputs, capacities) / scales + _LEAST_SHORTAGE
    real = torch.from_numpy(examples.shortages) / scales + _LEAST_SHORTAGE
    deviance = (real.sqrt() - expected.sqrt()) ** 2 / expected.sqrt()
    return deviance.mean(dim=1)


def expected_shortage(weights: Weights, inputs: Inputs, capacities: Any) -> Any:
    """``[hosts, tries]``: the shortage that ``search.risk`` prices, with gradients."""
    estimates = estimate(torch, weights, inputs)
    of_vms = torch.stack([*estimates[:3], inputs.ceilings], dim=1)
    of_hosts = torch.zeros(len(capacities), 4).index_add(0, inputs.fleet_of_vm, of_vms)
    mean, variance, burst, ceiling = of_hosts.T[..., None]
    deviation = variance.clip(min=1e-18).sqrt()
    burst = burst.clip(min=1e-9)

    slack = torch.cat([capacities, ceiling], dim=1) - mean
    z_positions = (slack / deviation - LOWEST_Z) * POINTS_PER_Z
    beyond = deviation * _look_up(estimates.noise_mix, _NOISE_CURVES, z_positions)
    f_positions = slack / burst * POINTS_PER_F
    beyond = beyond + burst * _look_up(estimates.burst_mix, _BURST_CURVES, f_positions)
    by_errors = beyond[:, :-1] - beyond[:, -1:] * (ceiling < 2 * capacities)
    return (mean - capacities).clip(min=0) + (by_errors * (ceiling > capacities)).clip(min=0)


def _look_up(mix: Any, curves: Any, positions: Any) -> Any:
    positions = positions.clip(0, POINTS - 1.001)
    below = positions.long()
    low = curves.T[below]
    high = curves.T[below + 1]
    values = low + (positions - below)[..., None] * (high - low)
    return (values * mix[:, None]).sum(dim=2)
