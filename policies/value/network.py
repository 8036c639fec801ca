"""The network that gives a host's expected shortage. Its weights are shared over all VMs.

It turns each VM into three numbers that add up over a host, and the fleet into the two curves that
``search.risk`` applies to those sums. So a move costs the search no pass through the network. And
no weights make a host look cheaper for getting more load, which a search would soon find and use.

It takes NumPy's arrays or PyTorch's, and ``library`` is that module.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from madvm_env.arrays import Floats

from ..search.risk import F_GRID, Z_GRID
from .inputs import N_BURSTS, N_FLEET_INPUTS, N_MEANS, N_PARTS, N_VM_INPUTS, Inputs

Weights = Mapping[str, Any]


def _logistic_tail(points: Floats, centre: float, scale: float) -> Floats:
    """E (v − x)⁺ at each point x, for a logistic variable v."""
    return np.asarray(scale * np.logaddexp(0.0, (centre - points) / scale))


# Each of the two curves is a mix of these.
NOISE_CURVES = np.array(
    [_logistic_tail(np.abs(Z_GRID), 0.0, scale) for scale in (0.15, 0.3, 0.6, 1.2, 2.4, 4.0)]
)
BURST_CURVES = np.array(
    [
        _logistic_tail(F_GRID, centre, scale)
        for centre, scale in ((0.0, 0.03), (0.0, 0.1), (0.0, 0.2), (0.5, 0.1), (1.0, 0.05))
    ]
)

_WIDTH = 64
_FLEET_WIDTH = 24
SHAPES = {
    "fleet": (N_FLEET_INPUTS, _FLEET_WIDTH),
    "fleet_to_vm": (_FLEET_WIDTH + 2, _WIDTH),
    "fleet_to_curves": (_FLEET_WIDTH + 2, len(NOISE_CURVES) + len(BURST_CURVES)),
    "vm": (N_VM_INPUTS, _WIDTH),
    "vm_again": (_WIDTH, _WIDTH),
    "vm_to_parts": (_WIDTH, N_PARTS),
    "part_biases": (N_PARTS,),
}
"""The fleet's first input is always 1, so its weights are the other layers' biases."""

_USUAL_LOG_WEIGHT = -2.0  # of a variance or a burst, where the network's output is zero
_USUAL_LOG_CHANCE = -5.0  # of a burst
_MOST_LOG_WEIGHT = 6.0


class Estimates(NamedTuple):
    means: Any  # [vms]
    variances: Any  # [vms]
    bursts: Any  # [vms]
    noise_mix: Any  # [fleets, NOISE_CURVES]
    burst_mix: Any  # [fleets, BURST_CURVES]


def first_weights(rng: np.random.Generator) -> Weights:
    """Those of an untrained network. Its outputs are near zero."""
    weights = {}
    for name, shape in SHAPES.items():
        is_output = name in ("fleet_to_curves", "vm_to_parts", "part_biases")
        spread = 0.01 if is_output else shape[0] ** -0.5
        weights[name] = rng.normal(0, spread, shape).astype(np.float32)
    return weights


def estimate(library: Any, weights: Weights, inputs: Inputs) -> Estimates:
    fleets = library.tanh(inputs.fleets @ weights["fleet"])
    fleets = library.concatenate([inputs.fleets[:, :2], fleets], axis=1)  # with 1 and the horizon
    curves = fleets @ weights["fleet_to_curves"]
    noise_mix = _softmax(library, curves[:, : len(NOISE_CURVES)])
    burst_mix = 1 / (1 + library.exp(-curves[:, len(NOISE_CURVES) :] - _USUAL_LOG_CHANCE))

    context = (fleets @ weights["fleet_to_vm"])[inputs.fleet_of_vm]
    hidden = (inputs.vms @ weights["vm"] + context).clip(min=0)
    hidden = hidden + (hidden @ weights["vm_again"]).clip(min=0)
    outputs = hidden @ weights["vm_to_parts"] + weights["part_biases"]

    means = _softmax(library, outputs[:, :N_MEANS]) * inputs.parts[:, :N_MEANS]
    log_weights = (outputs[:, N_MEANS:] + _USUAL_LOG_WEIGHT).clip(max=_MOST_LOG_WEIGHT)
    risks = library.exp(log_weights) * inputs.parts[:, N_MEANS:]
    return Estimates(
        means=means.sum(axis=1),
        variances=risks[:, :-N_BURSTS].sum(axis=1),
        bursts=risks[:, -N_BURSTS:].sum(axis=1),
        noise_mix=noise_mix,
        burst_mix=burst_mix,
    )


def _softmax(library: Any, scores: Any) -> Any:
    shares = library.exp(scores - library.amax(scores, axis=1)[:, None])
    return shares / shares.sum(axis=1)[:, None]
