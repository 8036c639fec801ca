"""Where each VM was, kept as the changes: ``slot``, ``vm``, ``source`` and ``target``.

A change from ``NOWHERE`` is an arrival, or the start in slot -1. One to ``NOWHERE`` is a departure.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from madvm_env.arrays import Ints
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.state import State, placed_vms

COLUMNS = ["slot", "vm", "source", "target"]


class ChangeLog:
    def __init__(self, state: State) -> None:
        self._hosts = _hosts_in(state)
        seats = np.arange(len(self._hosts))
        self._blocks = [(seats, np.full_like(seats, NOWHERE), self._hosts)]

    def add(self, state: State) -> Ints:
        """Note a slot's end, and return the VMs that moved."""
        before = self._hosts
        self._hosts = _hosts_in(state)
        seats = np.flatnonzero(before != self._hosts)
        sources = before[seats]
        targets = self._hosts[seats]
        self._blocks.append((seats, sources, targets))
        return np.asarray(seats[(sources != NOWHERE) & (targets != NOWHERE)])

    def table(self) -> pd.DataFrame:
        slots = np.repeat(np.arange(-1, len(self._blocks) - 1), [len(b[0]) for b in self._blocks])
        columns = [slots, *map(np.concatenate, zip(*self._blocks, strict=True))]
        return pd.DataFrame(np.column_stack(columns).astype(np.int32), columns=COLUMNS)


def is_move(changes: pd.DataFrame) -> pd.Series:
    return (changes["source"] != NOWHERE) & (changes["target"] != NOWHERE)


def moves_of_each_vm(changes: pd.DataFrame) -> pd.Series:
    """How often each moved, the most first, by its seat and the slot in which it got a host.

    VMs that had the same seat are counted apart.
    """
    arrival_slots = changes["slot"].where(changes["source"] == NOWHERE)
    placed = arrival_slots.groupby(changes["vm"]).ffill()
    return changes.assign(placed=placed)[is_move(changes)].value_counts(["vm", "placed"])


def replay(changes: pd.DataFrame, n_slots: int) -> Iterator[Ints]:
    """The placement at the start, and at the end of each slot. It is one array, changed in turn."""
    slots, vms, targets = (changes[name].to_numpy() for name in ("slot", "vm", "target"))
    ends = np.searchsorted(slots, np.arange(n_slots + 1)).tolist()
    hosts = np.empty(ends[0], np.int64)
    for first, end in zip([0, *ends], ends, strict=False):
        hosts[vms[first:end]] = targets[first:end]
        yield hosts


def placements_of(changes: pd.DataFrame, n_slots: int) -> Ints:
    return np.array([hosts.copy() for hosts in replay(changes, n_slots)][1:])


def _hosts_in(state: State) -> Ints:
    return np.where(placed_vms(state), state.placement, NOWHERE)
