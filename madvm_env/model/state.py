"""The values that pass through the model: its constants, its state, and a slot's cost.

A fact about each VM is a field of ``VM``. Everything passes those records on whole, so a new
field concerns only this file and the rules that read it.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, Observation, Records, as_bytes, copy_records
from ..errors import SettingError
from .checks import as_demand, as_flags, as_placement

if TYPE_CHECKING:
    from .datacenter import DataCenter

VM = np.dtype(
    [
        ("cores", np.float64),
        ("memory_mb", np.float64),  # what it holds, or will: its used memory, or else its size
        ("size_mb", np.float64),
        ("alive", np.bool_),
        ("arriving", np.bool_),  # it needs a host: it starts next, or none has had the memory
        ("had_host", np.bool_),  # when the slot began
    ],
    align=True,
)
"""The VM in a seat. An empty seat has no size, and is neither alive nor arriving."""


class Dynamics(NamedTuple):
    """The settings that the paper's model leaves out."""

    slot_seconds: float
    wake_seconds: float
    wake_joules: float
    seconds_per_mb: float
    joules_per_mb: float
    lifetimes: bool
    used_memory: bool

    @classmethod
    def of(cls, datacenter: "DataCenter") -> "Dynamics | None":
        """None if all of it is off. Kernels then compile without it."""
        dynamics = cls(
            datacenter.slot_seconds,
            datacenter.wake_seconds,
            datacenter.wake_joules,
            1 / (datacenter.migration_mb_per_s or np.inf),
            datacenter.migration_joules_per_mb,
            datacenter.lifetimes,
            datacenter.used_memory,
        )
        return dynamics if any(dynamics[1:]) else None


class Model(NamedTuple):
    """A data centre's constants, in the form that kernels take."""

    hosts: Records  # [hosts] of ``hardware.HOST``
    max_moves: int
    migration_cost: float
    limits_memory: bool | None  # as a hard limit, on any host; None, so kernels compile without it
    dynamics: Dynamics | None

    @classmethod
    def of(cls, datacenter: "DataCenter") -> "Model":
        hosts = datacenter.hosts()
        limited = bool(np.isfinite(hosts["memory_mb"]).any()) and not datacenter.used_memory
        cap, dynamics = datacenter.most_moves, Dynamics.of(datacenter)
        return cls(hosts, cap, datacenter.migration_cost, limited or None, dynamics)


class State(NamedTuple):
    """The paper's S = [R, Y], with what is known of each VM. A batch adds an axis of copies."""

    demand: Floats  # [vms], in cores
    placement: Ints  # [vms]
    vms: Records  # [vms] of ``VM``

    @classmethod
    def zeros(cls, *shape: int) -> "State":
        return cls(np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape, VM))

    @classmethod
    def observed(cls, observation: Observation, vms: Records, model: Model) -> "State":
        """From an observation, which wrappers may have changed. Kernels check nothing, so we do."""
        shape, dynamics = vms.shape, model.dynamics

        def field(key: str, check: Any = as_demand) -> Any:
            if key not in observation:
                raise SettingError(f'The observation lacks "{key}". Pass on all of its keys.')
            return check(observation[key], shape, f"observation's {key}")

        demand = as_demand(observation["demand"], shape, "observation's demand", signed=True)
        hosts = as_placement(observation["placement"], shape, len(model.hosts), "observation")
        vms = vms if dynamics is None else copy_records(vms)
        if dynamics and dynamics.lifetimes:
            vms["alive"], vms["arriving"] = field("alive", as_flags), field("arriving", as_flags)
            vms["cores"] = field("cores")
            vms["memory_mb"] = vms["size_mb"] = field("memory_mb")
        if dynamics and dynamics.used_memory:
            np.copyto(vms["memory_mb"], field("memory"), where=vms["alive"])
        return cls(demand, hosts, vms)

    def observation(self, dynamics: Dynamics | None) -> Observation:
        """What a policy is shown, in new arrays."""
        shown = {"demand": self.demand.copy(), "placement": self.placement.copy()}
        if dynamics is None:
            return shown
        vms = self.vms
        if dynamics.lifetimes:
            shown["alive"], shown["arriving"] = vms["alive"].copy(), vms["arriving"].copy()
            shown["cores"], shown["memory_mb"] = vms["cores"].copy(), vms["size_mb"].copy()
        if dynamics.used_memory:
            shown["memory"] = vms["memory_mb"] * vms["alive"]
        return shown

    def expected(self) -> "State":
        """The next slot before its action, if nobody leaves and new VMs use their whole size."""
        vms = copy_records(self.vms)
        alive, arriving = self.vms["alive"], self.vms["arriving"]
        vms["had_host"], vms["alive"] = placed_vms(self), alive | arriving
        demand = np.where(alive, self.demand, vms["cores"] * arriving)
        return State(demand, self.placement.copy(), vms)

    def copy(self) -> "State":
        return State(self.demand.copy(), self.placement.copy(), copy_records(self.vms))

    def of_copy(self, copy: int) -> "State":
        """One copy of a batch. It shares the batch's memory."""
        return State(*(array[copy] for array in self))

    def assign(self, copies: Any, other: "State") -> None:
        """Overwrite some copies of a batch."""
        array: Any
        for array, values in zip(self, other, strict=True):
            as_bytes(array)[copies] = as_bytes(np.ascontiguousarray(values, array.dtype))


class CostParts(NamedTuple):
    """A slot's cost, and what it is made of. Each is a number, or an array of one shape.

    Where moves or waking take time, power and shortage are averages over the slot.

    Attributes:
        cost: g, the sum of the next three, in watts.
        power_w: The power of all hosts, the sleeping ones included, with waking and copying.
        shortage_cost: The price of the unserved demand, and of the unserved memory.
        migration_cost: The price of the moves.
        active_hosts: The hosts that have a VM at the end of the slot.
        shortage: Σθ: each host's unserved demand as a share of its capacity, added up.
        unserved_cores: The unserved demand.
        migrations: The VMs that moved.
        hosts_woken: The hosts that woke up. This and the following are zero in the paper's model.
        wake_joules: The energy that waking them took.
        copy_joules: The energy that copying the VMs took.
        waiting_seconds: The time that new VMs waited for a host, added up.
        unserved_mb: The used memory above the hosts' capacity.
    """

    cost: Any
    power_w: Any
    shortage_cost: Any
    migration_cost: Any
    active_hosts: Any
    shortage: Any
    unserved_cores: Any
    migrations: Any
    hosts_woken: Any
    wake_joules: Any
    copy_joules: Any
    waiting_seconds: Any
    unserved_mb: Any


_COUNTS = ("active_hosts", "migrations", "hosts_woken", "rejected_migrations", "overloaded_hosts")
FIGURES = np.dtype(
    [
        (name, np.int64 if name in _COUNTS else np.float64)
        for name in (*CostParts._fields, "rejected_migrations", "overloaded_hosts", "extra_cost")
    ]
)
"""What happened in a slot, as kernels write it."""


def vm_table(datacenter: "DataCenter") -> Records:
    """A ``VM`` record for every seat, as if each had a VM that is on a host."""
    vms = np.zeros(datacenter.n_vms, VM)
    vms["cores"], vms["alive"], vms["had_host"] = datacenter.vm_sizes(), True, True
    vms["memory_mb"] = vms["size_mb"] = datacenter.vm_memory()
    return vms


def placed_vms(state: State) -> Bools:
    """Which seats hold a VM that has a host, and does not wait for one."""
    placed: Bools = state.vms["alive"] & ~state.vms["arriving"]
    return placed
