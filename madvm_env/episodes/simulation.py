"""Running episodes of a scenario. The single environment is a simulation of one copy."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Bools, Floats, Ints, Observation, Record, Records, as_bytes
from ..compiled import kernel, with_fixed_types
from ..errors import ActionError
from ..model.arrivals import admit, arrivals, offer_hosts
from ..model.checks import as_placement
from ..model.cost import USAGE, host_usage, sum_usage
from ..model.datacenter import DataCenter, with_rules, with_vms
from ..model.groups import steps_to_peers
from ..model.loops import state_of_copy
from ..model.packing import first_fit, first_fit_each
from ..model.specification import limits_memory
from ..model.state import (
    FIGURES,
    NOTHING_ANNOUNCED,
    OUTAGE_FIGURES,
    VM,
    CostParts,
    Model,
    State,
    placed_vms,
    vm_table,
)
from ..model.timing import awake_at_start
from ..model.transition import transition
from .extra_cost import Step, extra_watts
from .occupants import Occupants, announce, reveal
from .outages import Outages, announce_outages, count_downtime, fail_hosts
from .refusals import check_start, why_rejected
from .scenario import Scenario

ONLY_COPY = np.ones(1, np.bool_)
"""``which``, in a simulation of one copy."""

_INT64 = np.dtype(np.int64)
_DERIVED = ("_occupants", "_shown", "_play")
_KEYS = (
    *("cost", "power_w", "active_hosts", "shortage", "unserved_cores"),
    *("migrations", "rejected_migrations", "overloaded_hosts"),
)


class Cursor(NamedTuple):
    """Where in the trace each copy stands. Policies never see this."""

    slot: Ints  # [copies]; -1 before the first episode
    slots_left: Ints  # [copies]
    columns: Ints  # [copies, vms], as in Episodes
    scale: Floats  # [copies, vms], as in Episodes


class Simulation:
    """Copies of one scenario, stepped in one compiled call. They all read the same trace.

    Attributes:
        state: ``[copies, vms]``.
        figures: ``[copies]`` of ``FIGURES``, for the last step. Zero where a copy did not play.
        keys: The names of the figures that ``info`` has.
        rules: The observation's ``groups`` and ``pinned``, ``[copies, vms]``, where they are on.
        actions: Those of the last step, as they reached it through any wrappers.
        outages: None if they are off.
        datacenters: Each copy's ``datacenter``, or None until it is asked for.
    """

    def __init__(self, scenario: Scenario, copies: int) -> None:
        datacenter = scenario.datacenter
        shape = (copies, datacenter.n_vms)
        self.scenario = scenario
        self.model = Model.of(datacenter)
        self.datacenters = np.full(copies, datacenter)
        self._first_vms = np.zeros(shape, VM)
        self.state = State.zeros(*shape, datacenter.n_hosts)
        self.rules: Observation = {}
        if self.model.has_groups:
            self.rules["groups"] = np.zeros(shape, np.int64)
        if self.model.has_pinned:
            self.rules["pinned"] = np.zeros(shape, np.bool_)
        self.outages = Outages.none(*shape) if datacenter.has_outages else None
        self.figures = np.zeros(copies, FIGURES)
        self.keys: tuple[str, ...] = _KEYS
        if self.model.dynamics:
            self.keys += CostParts._fields[CostParts._fields.index("hosts_woken") :]
        if datacenter.has_outages:
            self.keys += OUTAGE_FIGURES
        if scenario.extra_cost is not None:
            self.keys += ("extra_cost",)
        self._derive()
        slots = np.full(copies, -1, np.int64), np.zeros(copies, np.int64)
        self.cursor = Cursor(*slots, np.zeros(shape, np.int64), np.zeros(shape))
        self._vms = vm_table(datacenter)
        self._usage = np.zeros(datacenter.n_hosts, USAGE)
        priced_hosts = 0 if scenario.extra_cost is None else datacenter.n_hosts
        self._host_watts = np.zeros((copies, priced_hosts))
        if limits_memory(datacenter):  # it must suffice
            first_fit(self.model, self._vms, np.zeros(datacenter.n_vms))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _DERIVED}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._derive()

    def _derive(self) -> None:
        """Build what a copy or a pickle of this object cannot keep, such as views of arrays."""
        self._occupants = self.scenario.occupants
        self._shown = self.figures[list(self.keys)]
        optional = self.model.dynamics, self.model.has_rules, self._occupants, self.outages
        self._play = _player(*(each is None for each in optional))

    def start(
        self, copies: Ints, rngs: Sequence[np.random.Generator], placements: Ints | None
    ) -> Floats:
        """Draw an episode for some copies, and show the last slot of its history.

        Each row of ``placements`` comes from ``as_start``. Returns ``history[copies, slots, vms]``.
        """
        scenario = self.scenario
        cursor = self.cursor
        episodes = scenario.draw(rngs)
        history = scenario.history_of(episodes)
        vms = scenario.vms_of(episodes)
        operations = []
        if self.rules or self.outages:
            operations = [scenario.draw_operations(rng) for rng in rngs]
        for own, drawn in zip(vms, operations, strict=False):
            _apply_rules(own, drawn.rules)
        if placements is None:
            means = np.einsum("csv->cv", history) / scenario.history_slots
            if scenario.trace.lifetimes is not None:
                means /= scenario.present_in_history(episodes).mean(axis=1)
            placements = self._first_placements(vms, means)
        else:
            # These may be other VMs than the first episode's.
            for own, placement in zip(vms, placements, strict=True):
                check_start(self.model, own, placement)
        all_up = np.full((len(copies), len(self.model.hosts)), NOTHING_ANNOUNCED)
        self.state.assign(copies, State(history[:, -1], placements, vms, all_up))
        for name, shown in self.rules.items():
            shown[copies] = [drawn.rules[name] for drawn in operations]
        if self.outages:
            lists = [drawn.outages for drawn in operations]
            self.outages = self.outages.replaced(dict(zip(copies.tolist(), lists, strict=True)))
            self.outages.causes[copies] = 0
        self._first_vms[copies] = vms
        self.datacenters[copies] = None
        cursor.slot[copies] = episodes.first_slots + scenario.history_slots - 1
        cursor.slots_left[copies] = scenario.episode_slots
        cursor.columns[copies] = episodes.columns
        cursor.scale[copies] = episodes.scale
        if scenario.datacenter.lifetimes or self.outages:
            arguments = self.model, self._occupants, self.outages, cursor, self.state, self._usage
            for copy in copies.tolist():
                _open_episode(*arguments, copy)
        return history

    def datacenter(self, copy: int) -> DataCenter:
        """With the sizes and the rules of the VMs that the copy's episode drew."""
        if self.datacenters[copy] is None:
            sized = with_vms(self.scenario.datacenter, self._first_vms[copy])
            self.datacenters[copy] = with_rules(sized, self.rules_of(copy))
        return cast(DataCenter, self.datacenters[copy])

    def rules_of(self, copies: int | slice) -> Observation:
        """In new arrays."""
        return {name: shown[copies].copy() for name, shown in self.rules.items()}

    def as_start(self, given: ArrayLike) -> Ints:
        """A user's initial placement, checked."""
        placement = as_placement(given, self._vms.shape, len(self.model.hosts), "initial placement")
        if not (self.scenario.shuffle and self.scenario.trace.vm_memory_mb is not None):
            check_start(self.model, self._vms, placement)
        return placement

    def step(self, which: Bools, actions: Any, shape: tuple[int, ...]) -> None:
        """Play a slot in some copies. An error leaves all of them as they were.

        ``shape`` is what the caller's ``actions`` must have: ``[vms]`` will do for one copy.
        """
        scenario, state = self.scenario, self.state
        plain = type(actions) is np.ndarray and actions.dtype is _INT64 and actions.shape == shape
        if scenario.strict or not (plain and actions.flags.carray):
            actions = self._checked(which, actions, shape)
        self.actions = actions
        before = (
            None if scenario.extra_cost is None else (save(self.arrays()), state.placement.copy())
        )
        # For speed, it is the kernel that finds a host out of range in a plain array.
        if not self._play(
            self.model,
            scenario.trace.demand,
            self._occupants,
            self.outages,
            scenario.episode_slots,
            scenario.shuffle,
            self.cursor,
            state,
            which,
            actions.ravel(),
            self._usage,
            self.figures,
            self._host_watts,
        ):
            self._checked(which, actions, shape)
        if before is not None:
            try:
                self._add_extra_cost(which, before[1])
            except BaseException:
                restore(self.arrays(), before[0])
                raise

    def info(self, copy: int) -> dict[str, Any]:
        """One copy's figures and hour. The usual ones are spelt out, as zipping is slow."""
        hour = self.scenario.hours.item(self.cursor.slot.item(copy))
        if len(self.keys) > len(_KEYS):
            return dict(zip(self.keys, self._shown.item(copy), strict=True), hour=hour)
        cost, power, awake, shortage, unserved, made, rejected, overloaded = self._shown.item(copy)
        return {
            "cost": cost,
            "power_w": power,
            "active_hosts": awake,
            "shortage": shortage,
            "unserved_cores": unserved,
            "migrations": made,
            "rejected_migrations": rejected,
            "overloaded_hosts": overloaded,
            "hour": hour,
        }

    def hours(self) -> Floats:
        """``[copies]``: the hour of the day at the start of the slot that each copy shows."""
        return self.scenario.hours[self.cursor.slot]

    def coming_demand(self, copy: int, slots: int) -> Floats:
        """``[slots, vms]``, or fewer near the episode's end: the future, for an oracle alone."""
        first = self.cursor.slot[copy] + 1
        end = first + min(slots, self.cursor.slots_left[copy])
        rows = self.scenario.trace.demand[first:end]
        return np.asarray(rows[:, self.cursor.columns[copy]] * self.cursor.scale[copy])

    def usage(self, copy: int) -> Records:
        demand, placement, vms, _ = self.state.of_copy(copy)
        return host_usage(len(self.model.hosts), vms, placement, demand)

    def steps_taken(self, copy: int) -> int:
        return self.scenario.episode_slots - int(self.cursor.slots_left[copy])

    def arrays(self) -> list[NDArray[Any]]:
        """All that changes as episodes run, except for the list of ``outages``."""
        arrays = [*self.state, *self.cursor, self.figures, *self.rules.values()]
        if self.outages:
            arrays.append(self.outages.causes)
        return arrays

    def _first_placements(self, vms: Records, demand: Floats) -> Ints:
        fill = self.scenario.start_fill
        if self.scenario.datacenter.used_memory:
            vms = vms.copy()
            vms["memory_mb"] /= fill
        return first_fit_each(self.model, vms, demand / fill)

    def _checked(self, which: Bools, actions: Any, shape: tuple[int, ...]) -> Ints:
        targets = as_placement(actions, shape, len(self.model.hosts), "action")
        if self.scenario.strict:
            rows = targets.reshape(len(which), -1)
            for copy in np.flatnonzero(which).tolist():
                reason = why_rejected(self.model, self.state.of_copy(copy), rows[copy])
                if reason:
                    raise ActionError(f"In copy {copy}: {reason}" if len(shape) > 1 else reason)
        return targets

    def _add_extra_cost(self, which: Bools, before: Ints) -> None:
        for copy in np.flatnonzero(which).tolist():
            figures, state = self.info(copy), self.state.of_copy(copy)
            del figures["extra_cost"]
            shown = state.observation(None)
            has_crashed = state.vms["had_host"] & state.vms["arriving"]
            shown["placement"][has_crashed] = before[copy][has_crashed]  # so it counts as no move
            step = Step(
                slot=self.steps_taken(copy) - 1,
                trace_slot=self.scenario.slots_cut + int(self.cursor.slot[copy]),
                previous_placement=before[copy],
                datacenter=self.datacenter(copy),
                alive=state.vms["alive"].copy(),
                memory=state.vms["memory_mb"] * state.vms["alive"],
                host_power_w=self._host_watts[copy].copy(),
                running=placed_vms(state),
                **figures | shown,
            )
            self.figures["extra_cost"][copy] = watts = extra_watts(self.scenario.extra_cost, step)
            self.figures["cost"][copy] += watts


def _apply_rules(vms: Records, rules: Observation) -> None:
    if "groups" in rules:
        vms["to_peer"] = steps_to_peers(rules["groups"])
    if "pinned" in rules:
        vms["pinned"] = rules["pinned"]


def save(arrays: list[NDArray[Any]]) -> list[NDArray[Any]]:
    return [as_bytes(array).copy() for array in arrays]


def restore(arrays: list[NDArray[Any]], saved: list[NDArray[Any]]) -> None:
    for array, values in zip(arrays, saved, strict=True):
        np.copyto(as_bytes(array), values)


@kernel
def _play_copies(
    model: Model,
    trace: Floats,
    occupants: Occupants | None,
    outages: Outages | None,
    episode_slots: int,
    shuffled: bool,
    cursor: Cursor,
    state: State,
    which: Bools,
    actions: Ints,
    usage: Records,
    figures: Records,
    host_watts: Floats,
) -> bool:
    """False, with nothing changed, if an action names no host. ``actions`` is flat."""
    n_hosts = np.uint64(len(model.hosts))
    n_vms = state.demand.shape[1]
    is_wrong = False
    for index in range(len(actions)):
        is_wrong |= bool(np.uint64(actions[index]) >= n_hosts)  # so a negative is too large
    if is_wrong:
        return False
    for copy in range(len(which)):
        figures[copy] = _NO_FIGURES[0]
        if not which[copy]:
            continue
        cursor.slot[copy] += 1
        cursor.slots_left[copy] -= 1
        own = state_of_copy(state, copy)
        row = trace[cursor.slot[copy]]
        columns = cursor.columns[copy]
        scale = cursor.scale[copy]
        for vm in range(n_vms):
            own.demand[vm] = (row[np.uint64(columns[vm])] if shuffled else row[vm]) * scale[vm]
        if occupants is not None:
            reveal(occupants, cursor.slot[copy], columns, own.vms)
        action = actions[copy * n_vms : (copy + 1) * n_vms]
        if outages is None:
            transition(model, model.dynamics, own, action, usage, figures[copy], host_watts[copy])
        else:
            slot = episode_slots - cursor.slots_left[copy] - 1
            watts = host_watts[copy]
            _play_with_outages(model, outages, copy, slot, own, action, usage, figures[copy], watts)
        if occupants is not None:
            _announce(model, occupants, cursor, own, copy, usage)
    return True


@kernel
def _play_with_outages(
    model: Any,
    outages: Outages,
    copy: int,
    slot: int,
    state: State,
    action: Ints,
    usage: Records,
    figures: Record,
    host_watts: Floats,
) -> None:
    """``slot`` counts the scored ones. ``state`` is the copy's own."""
    listed = outages.listed[outages.bounds[copy] : outages.bounds[copy + 1]]
    has_failed = fail_hosts(listed, slot, state.down_in)
    awake = awake_at_start(len(model.hosts), state)
    transition(model, model.dynamics, state, action, usage, figures, host_watts)
    count_downtime(model.dynamics, state, awake, has_failed, outages.causes[copy], figures)
    announce_outages(listed, slot + 1, state.down_in)


@kernel
def _open_episode(
    model: Model,
    occupants: Any,
    outages: Outages | None,
    cursor: Cursor,
    state: State,
    usage: Records,
    copy: int,
) -> None:
    """Put the VMs on their first hosts, as far as the rules allow, and show what is to come."""
    own = state_of_copy(state, copy)
    admit(model.hosts, own, arrivals(own.vms), own.placement.copy())
    sum_usage(usage, own.vms, own.placement, own.demand)
    if outages is not None:
        listed = outages.listed[outages.bounds[copy] : outages.bounds[copy + 1]]
        announce_outages(listed, 0, own.down_in)
    _announce(model, occupants, cursor, own, copy, usage)


@kernel
def _announce(
    model: Model, occupants: Any, cursor: Cursor, own: State, copy: int, usage: Records
) -> None:
    """Show the next slot's arrivals, given the hosts' present ``usage``."""
    announce(occupants, cursor.slot[copy] + 1, cursor.columns[copy], cursor.scale[copy], own.vms)
    offer_hosts(model.hosts, usage, own, arrivals(own.vms))


@functools.cache
def _player(*which_are_none: bool) -> Any:
    """The compiled step function. There is one for each set of argument types."""
    return with_fixed_types(_play_copies)


_NO_FIGURES = np.zeros(1, FIGURES)
