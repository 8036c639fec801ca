"""The examples of the latest episodes, and batches of them."""

from collections import deque
from typing import Any

import numpy as np

from madvm_env.policies.value.inputs import N_FLEET_FACTS

from .examples import Examples, joined

_MOST_VMS = 12_000_000  # rows, which take 3 GB
_EPISODES_PER_BATCH = 24
_VMS_PER_EPISODE = 128  # in a batch

# Without noise on them, the fleet's statistics would let the network recognise single days.
_FLEET_NOISE = 0.3


class Memory:
    def __init__(self) -> None:
        self._episodes: deque[Examples] = deque()
        self._vms = 0

    def is_empty(self) -> bool:
        return not self._episodes

    def add(self, examples: Examples | None) -> None:
        if examples is None:
            return
        while self._episodes and self._vms + len(examples.inputs.vms) > _MOST_VMS:
            self._vms -= len(self._episodes.popleft().inputs.vms)
        self._episodes.append(examples)
        self._vms += len(examples.inputs.vms)

    def sample(self, rng: np.random.Generator) -> tuple[Examples, Any]:
        """A batch, and each host's share in it. Episodes count alike, whatever their size."""
        groups = []
        shares = []
        for index in rng.integers(len(self._episodes), size=_EPISODES_PER_BATCH).tolist():
            episode = self._episodes[index]
            n_hosts = len(episode.scales)
            count = min(max(_VMS_PER_EPISODE * n_hosts // len(episode.inputs.vms), 1), n_hosts)
            first = int(rng.integers(n_hosts - count + 1))
            groups.append(episode.some(first, first + count))
            shares += [1 / count / _EPISODES_PER_BATCH] * count
        batch = joined(groups)
        statistics = batch.inputs.fleets[:, N_FLEET_FACTS:]
        statistics += _FLEET_NOISE * rng.standard_normal(statistics.shape, np.float32)
        return batch, np.array(shares, np.float32)
