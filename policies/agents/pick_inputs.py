"""From the pick view's tables to the inputs of our network: only the rows in use, rescaled.

What matters of a load is its distance from the capacity, so that is what the network is given.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from madvm_env.arrays import Bools, Ints, Record, Records
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.views.pick.potential import LOGISTIC_SCALE
from madvm_env.views.pick.tables import Tables
from madvm_env.views.rules import Features

N_HOST_INPUTS = 22
N_VM_INPUTS = 15
N_FLEET_INPUTS = 14


class Rows(NamedTuple):
    """Some hosts or VMs of each observation in a batch, padded to one length."""

    inputs: Features  # [batch, rows, inputs]
    numbers: Ints  # [batch, rows]; -1 pads
    allowed: Bools  # [batch, rows]


def tables_of(observations: dict[str, Any]) -> Tables:
    """The tables of a batch of observations."""
    kinds = dict.fromkeys(observations, np.float32) | {"placement": np.int64}
    return Tables.over({k: np.require(observations[k], kinds[k], ["C", "W"]) for k in observations})


@kernel
def host_rows(tables: Tables, masks: Bools) -> tuple[Rows, Features]:
    """The shown hosts, and ``[batch, inputs]`` of the fleet.

    A host is allowed if it may take the held VM or, without one, has a VM that may be picked.
    """
    batch, n_hosts = tables.hosts.shape
    n_vms = tables.vms.shape[1]
    shown = np.zeros((batch, n_hosts), np.bool_)
    for at in range(batch):
        for host in range(n_hosts):
            shown[at, host] = tables.hosts[at, host]["cores"] > 0
    rows = _rows(shown, N_HOST_INPUTS)
    fleet = np.empty((batch, N_FLEET_INPUTS), np.float32)
    for at in range(batch):
        allowed = masks[at, 1 + n_vms :].copy()
        for vm in range(n_vms):
            if masks[at, 1 + vm]:
                allowed[tables.placement[at, vm]] = True
        for row, host in enumerate(rows.numbers[at]):
            if host >= 0:
                rows.allowed[at, row] = allowed[host]
        _write_fleet(fleet[at], tables.fleet[at, 0], tables.held[at, 0])
        own = tables.hosts[at], tables.held[at, 0], tables.fleet[at, 0]
        _write_hosts(rows.inputs[at], rows.numbers[at], *own)
    return rows, fleet


@kernel
def vm_rows(tables: Tables, masks: Bools, which: Ints, sources: Ints) -> Rows:
    """For some observations, the VMs that may be picked from one host."""
    n_vms = tables.vms.shape[1]
    wanted = np.zeros((len(which), n_vms), np.bool_)
    for index, at in enumerate(which):
        for vm in range(n_vms):
            wanted[index, vm] = masks[at, 1 + vm] & (tables.placement[at, vm] == sources[index])
    rows = _rows(wanted, N_VM_INPUTS)
    for index, at in enumerate(which):
        for row, vm in enumerate(rows.numbers[index]):
            if vm >= 0:
                rows.allowed[index, row] = True
                source = tables.hosts[at, sources[index]]
                _write_vm(rows.inputs[index, row], tables.vms[at, vm], source)
    return rows


@kernel
def _rows(wanted: Bools, n_inputs: int) -> Rows:
    numbers = np.full(wanted.shape, -1)
    most = 1
    for at in range(len(wanted)):
        count = 0
        for number in range(wanted.shape[1]):
            if wanted[at, number]:
                numbers[at, count] = number
                count = count + 1
        most = max(most, count)
    inputs = np.zeros((len(wanted), most, n_inputs), np.float32)
    return Rows(inputs, numbers[:, :most].copy(), np.zeros((len(wanted), most), np.bool_))


@lean_kernel
def _write_hosts(
    inputs: Features, numbers: Ints, hosts: Records, held: Record, fleet: Record
) -> None:
    emptiest = 0
    least = np.inf
    for row, number in enumerate(numbers):
        if number < 0:
            break
        host = hosts[number]
        into = inputs[row]
        cores = host["cores"]
        memory = host["memory"]
        into[0] = _squash(8 * (1 - (host["demand"] + held["demand"]) / cores))
        into[1] = _squash(8 * (1 - (host["fast_mean"] + held["fast_mean"]) / cores))
        into[2] = _squash(8 * (1 - (host["slow_mean"] + held["slow_mean"]) / cores))
        into[3] = _squash(2 * (1 - (host["peak"] + held["peak"]) / cores))
        into[4] = _squash(10 * host["spread"] / cores)
        into[5] = _urgency(host, held, 0.0)
        into[6] = _urgency(host, held, 1.0)
        into[7] = _squash(8 * min(1 - (host["memory_used"] + held["memory"]) / memory, 0.5))
        into[8] = _squash(8 * min(1 - host["memory_used"] / memory, 0.5))
        into[9] = _squash(host["vms"] - 1)
        into[10] = math.sqrt(host["vm_share"])
        into[11] = 1 - host["was_awake"]
        into[12] = host["vms"] == 0
        into[13] = _squash(host["full_power"] / cores - 1)
        into[14] = _squash(host["idle_power"] / cores)
        into[15] = host["sending_time"]
        share = host["slow_mean"] / cores / (fleet["fill"] + 1e-6) + host["vms"] / cores
        into[16] = _squash(share - 2)
        into[18], into[19] = _excess(host, held, 0.0)
        into[20], into[21] = _excess(host, held, 1.0)
        if host["vms"] and share < least:
            emptiest = row
            least = share
    inputs[emptiest, 17] = 1.0


@lean_kernel
def _write_vm(into: Features, vm: Record, source: Record) -> None:
    scale = 20 / source["cores"]
    into[0] = _squash(scale * vm["demand"])
    into[1] = _squash(scale * vm["fast_mean"])
    into[2] = _squash(scale * vm["slow_mean"])
    into[3] = _squash(scale * vm["spread"])
    into[4] = _squash(scale * vm["peak"] / 2)
    into[5] = _squash(20 * vm["memory"])
    into[6] = vm["newness"]
    into[7] = _squash(30 * vm["move_price"])
    into[8] = _squash(5 * vm["copy_time"])
    into[9] = _urgency(source, vm, -1.0)
    into[10] = _urgency(source, vm, 0.0) - into[9]
    into[11] = _squash(8 * (1 - (source["fast_mean"] - vm["fast_mean"]) / source["cores"]))
    into[12] = _squash(8 * min(1 - (source["memory_used"] - vm["memory"]) / source["memory"], 0.5))
    into[13], into[14] = _excess(source, vm, -1.0)


@lean_kernel
def _write_fleet(into: Features, fleet: Record, held: Record) -> None:
    into[0] = 1.0
    into[1] = fleet["holding"]
    into[2] = fleet["moves_left"]
    into[3] = _squash(8 * (1 - fleet["fill"]))
    into[4] = fleet["memory_fill"]
    into[5] = _squash(50 * fleet["waiting"])
    into[6] = _squash(50 * fleet["arrivals"])
    into[7] = fleet["host_share"]
    into[8] = fleet["wake_time"] + fleet["wake_price"]
    into[9] = _squash(20 * held["fast_mean"])
    into[10] = _squash(20 * held["spread"])
    into[11] = _squash(20 * held["memory"])
    into[12] = held["newness"]
    room = (1 - fleet["fill"] - fleet["arrivals"]) / (fleet["arrivals_spread"] + 1e-3)
    into[13] = _squash(min(room, 12.0) / 3 - 4) * (fleet["arrivals"] > 0)


@lean_kernel
def _urgency(host: Record, vm: Record, times: float) -> float:
    """The room in spreads, shifted by the price: an overload's chance × price, in logarithms."""
    load = host["fast_mean"] + host["slow_mean"] + times * (vm["fast_mean"] + vm["slow_mean"])
    variance = max(host["spread"] ** 2 + times * vm["spread"] ** 2, 1e-6)
    room = (host["cores"] - load / 2) / (LOGISTIC_SCALE * math.sqrt(variance))
    chance = -(max(room, 0.0) + math.log1p(math.exp(-abs(room))))
    return _squash(max(chance + math.log(10) * host["shortage_price"], -20.0))


@lean_kernel
def _excess(host: Record, vm: Record, times: float) -> tuple[float, float]:
    """The excess of demand and of memory. Each rises steeply, as a small excess already costs."""
    cpu = (host["demand"] + times * vm["demand"]) / host["cores"] - 1
    memory = (host["memory_used"] + times * vm["memory"]) / host["memory"] - 1
    return math.sqrt(8 * max(cpu - 1e-6, 0.0)), math.sqrt(8 * max(memory - 1e-6, 0.0))


@lean_kernel
def _squash(value: float) -> float:
    """Nearly linear up to 1, and then slower."""
    return value / math.sqrt(1 + abs(value))
