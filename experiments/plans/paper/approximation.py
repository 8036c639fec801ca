"""The terms of the paper's Theorem 2, measured on a case small enough to solve exactly."""

import numpy as np
from numpy.linalg import norm

from madvm_env.arrays import Floats, Ints
from madvm_env.model.cost import SLACK
from madvm_env.policies.madvm.reference import KeyStates

_MOST_STEPS = 100


def approximation_errors(states: KeyStates, placement: Ints, optimal: Floats) -> dict[str, float]:
    """‖MW − V*‖ and its bounds. ``optimal`` has an axis for each VM's level, then for each host."""
    n_vms = len(placement)
    problems = [states.problem(vm, placement) for vm in range(n_vms)]
    weights = np.array([problem.utility() for problem in problems])  # W[vm, level, host]
    reference = (*states.feature_levels, *placement)
    optimal = optimal - optimal[reference]

    mapping = feature_matrix(optimal.shape, weights.shape)
    fitted = np.linalg.lstsq(mapping, optimal.ravel())[0].reshape(weights.shape)  # X*
    residual = mapping @ weights.ravel() - optimal.ravel()
    lower_bound = norm(mapping @ fitted.ravel() - optimal.ravel())

    at_key_states = np.array([_key_state_values(optimal, reference, vm) for vm in range(n_vms)])
    iterate = fitted
    contraction = 0.0
    bounds = []
    for steps in range(1, _MOST_STEPS + 1):
        previous = iterate
        iterate = np.array([p.update(values) for p, values in zip(problems, previous, strict=True)])
        ratio = norm(iterate - at_key_states) / max(float(norm(previous - at_key_states)), SLACK)
        contraction = max(contraction, float(ratio))
        beta = norm(iterate - weights) / norm(fitted - weights)
        if beta < 1:
            factor = np.sqrt(n_vms * optimal.size) * (contraction**steps + 1) / (1 - beta)
            bound = factor * norm(fitted - at_key_states) + lower_bound
            bounds.append((bound, beta, contraction, steps))
    least = min(bounds, default=(np.nan,) * 4)
    return {
        "error": float(norm(residual)),
        "centred_error": float(norm(residual - residual.mean())),
        "lower_bound": float(lower_bound),
        **dict(zip(("upper_bound", "beta", "c", "n"), map(float, least), strict=True)),
    }


def feature_matrix(state_shape: tuple[int, ...], weight_shape: tuple[int, ...]) -> Floats:
    """M: a row F(S) for each state, with a 1 at every VM's own level and host."""
    n_vms = weight_shape[0]
    digits = np.indices(state_shape).reshape(len(state_shape), -1)
    mapping = np.zeros((digits.shape[1], *weight_shape))
    for vm in range(n_vms):
        mapping[np.arange(len(mapping)), vm, digits[vm], digits[n_vms + vm]] = 1
    return mapping.reshape(len(mapping), -1)


def _key_state_values(values: Floats, reference: tuple[int, ...], vm: int) -> Floats:
    """``[level, host]`` of one VM, with the others at the reference state."""
    free = (vm, len(reference) // 2 + vm)
    return values[tuple(slice(None) if axis in free else at for axis, at in enumerate(reference))]
