"""An SB3 policy for the pick view. Saved agents name this module, so it never moves."""

from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch.nn.functional import logsigmoid

from madvm_env import SettingError
from madvm_env.arrays import Bools, Ints

from .agents.pick_inputs import Rows, host_rows, tables_of, vm_rows
from .agents.pick_network import (
    OPTIONAL_SHAPES,
    SHAPES,
    Reading,
    best_action,
    optional_inputs,
    read_hosts,
    score_vms,
)

__all__ = ["PickPolicy"]

_NEVER = -1e9  # the score of what is not allowed
_FIRST_END_SCORE = -2.0  # so that an untrained agent tries some moves in most slots
_NEEDS_MASKS = "PickPolicy needs masks, so use it with sb3_contrib's MaskablePPO."
_NEEDS_PLAIN = (
    "PickPolicy needs the plain observations of MadVM-Pick-v0. Remove wrappers that change them, "
    "and give VecNormalize norm_obs=False."
)


class PickPolicy(MaskableActorCriticPolicy):
    """For ``MaskablePPO(PickPolicy, envs)`` in ``MadVM-Pick-v0``.

    Its weights are shared over VMs and over hosts, so a trained model runs at any size.
    """

    suits_any_size = True

    def __init__(self, *arguments: Any, **options: Any) -> None:
        if "use_sde" in options:  # which the algorithms without masks pass
            raise SettingError(_NEEDS_MASKS)
        super().__init__(*arguments, **options)

    def _build(self, lr_schedule: Any) -> None:
        keys = getattr(self.observation_space, "spaces", ())
        if "held" not in keys:
            raise SettingError(_NEEDS_PLAIN)
        shapes = SHAPES | {key: shape for key, shape in OPTIONAL_SHAPES.items() if key in keys}
        first = {}
        for name, shape in shapes.items():
            is_output = len(shape) == 1
            first[name] = torch.randn(shape) * (0.01 if is_output else shape[0] ** -0.5)
        first["end_score"][SHAPES["host"][1]] = _FIRST_END_SCORE
        self.weights: Any = torch.nn.ParameterDict(first)
        options = self.optimizer_kwargs | {"lr": lr_schedule(1)}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def forward(self, obs: Any, deterministic: bool = False, action_masks: Any = None) -> Any:
        return self._decide(obs, action_masks, None, deterministic)[:3]

    def evaluate_actions(self, obs: Any, actions: Any, action_masks: Any = None) -> Any:
        return self._decide(obs, action_masks, _as_array(actions), False)[1:]

    def predict_values(self, obs: Any) -> Any:
        masks = np.zeros((len(obs["vms"]), 1 + obs["vms"].shape[1] + obs["hosts"].shape[1]))
        return self._decide(obs, masks, None, True)[1]

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Any:
        raise NotImplementedError("PickPolicy chooses in stages. Use its evaluate_actions.")

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> Any:
        """Unlike SB3's own, it takes observations of any size."""
        is_single = np.ndim(observation["held"]) == 1
        if is_single and deterministic:
            return np.array(best_action(self.arrays(), observation, _masks(action_masks)[0])), state
        batch = {key: rows[None] if is_single else rows for key, rows in observation.items()}
        with torch.no_grad():
            actions = _as_array(self(batch, deterministic, action_masks)[0])
        return actions[0] if is_single else actions, state

    def arrays(self) -> dict[str, Any]:
        """The weights by name, in NumPy."""
        return {name: _as_array(weight) for name, weight in self.weights.items()}

    def _decide(self, obs: Any, masks: Any, given: Ints | None, greedy: bool) -> tuple[Any, ...]:
        """Draw actions, or follow those given. Also their values, log chances and entropies."""
        arrays = {key: _as_array(obs[key]) for key in obs}
        tables = tables_of(arrays)
        masks = _masks(masks)
        if np.any(tables.hosts["was_awake"] % 1):
            raise SettingError(_NEEDS_PLAIN)
        hosts, fleet = host_rows(tables, masks)
        n_vms = tables.vms.shape[1]
        reading = self._read(arrays, hosts, fleet)
        batch = np.arange(len(masks))
        holding = tables.fleet["holding"][:, 0] > 0
        has_choice = hosts.allowed.any(axis=1)
        forced = self._tensor(np.where(has_choice, _NEVER, -_NEVER).astype(np.float32))
        end = torch.where(self._tensor(has_choice & ~holding), reading.end, forced)

        # First whether to end the slot, then a host, and then one of its VMs.
        if given is None:
            ends = _as_array(end > 0 if greedy else torch.rand_like(end) < end.sigmoid())
            wanted = None
        else:
            ends = given == 0
            sources = tables.placement[batch, np.clip(given - 1, 0, n_vms - 1)]
            wanted = np.where(holding, given - 1 - n_vms, sources)
        row, log_chance, entropy = self._choose(reading.scores, hosts, wanted, greedy)
        actions = np.where(ends, 0, 1 + n_vms + hosts.numbers[batch, row])
        which = np.flatnonzero(~ends & ~holding)
        if len(which):
            vms = vm_rows(tables, masks, which, hosts.numbers[which, row[which]])
            around = reading.hosts[which, row[which]], reading.context[which]
            scores = score_vms(torch, self.weights, self._tensor(vms.inputs), *around)
            wanted = None if given is None else given[which] - 1
            row, vm_chance, vm_entropy = self._choose(scores, vms, wanted, greedy)
            actions[which] = 1 + vms.numbers[np.arange(len(which)), row]
            log_chance = log_chance.index_add(0, self._tensor(which), vm_chance)
            entropy = entropy.index_add(0, self._tensor(which), vm_entropy)
        stop = logsigmoid(end)
        go = logsigmoid(-end)
        log_chance = torch.where(self._tensor(ends), stop, go + log_chance)
        entropy = entropy * self._tensor(~ends)
        entropy = entropy - stop.exp() * stop - go.exp() * go  # that of ending or going on
        return self._tensor(actions), reading.value[:, None], log_chance, entropy

    def _read(self, arrays: dict[str, Any], hosts: Rows, fleet: Any) -> Reading:
        optional = optional_inputs(self.weights, arrays, hosts.numbers)
        return read_hosts(
            torch,
            self.weights,
            inputs=self._tensor(hosts.inputs),
            shown=self._tensor(hosts.numbers >= 0),
            fleet=self._tensor(fleet),
            optional={name: self._tensor(values) for name, values in optional.items()},
        )

    def _choose(self, scores: Any, rows: Rows, wanted: Ints | None, greedy: bool) -> Any:
        """A row for each observation, its log chance, and the entropy."""
        logs = scores.masked_fill(self._tensor(~rows.allowed), _NEVER).log_softmax(1)
        if wanted is not None:
            row = (rows.numbers == wanted[:, None]).argmax(axis=1)
        else:
            row = _as_array(logs.argmax(1) if greedy else logs.exp().multinomial(1)[:, 0])
        return row, logs[np.arange(len(row)), row], -(logs.exp() * logs).sum(1)

    def _tensor(self, array: Any) -> Any:
        return torch.from_numpy(array).to(self.weights["host"].device)


def _as_array(value: Any) -> Any:
    return value.detach().cpu().numpy() if torch.is_tensor(value) else np.asarray(value)


def _masks(given: Any) -> Bools:
    if given is None:
        raise SettingError(f"{_NEEDS_MASKS} Pass action_masks= to its predict.")
    return np.atleast_2d(_as_array(given).astype(np.bool_))
