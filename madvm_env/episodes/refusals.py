"""Why an initial placement, or an action under ``strict``, is refused."""

import numpy as np

from ..arrays import Ints, Records
from ..compiled import kernel
from ..errors import ActionError
from ..model.arrivals import put_on_host
from ..model.cost import USAGE, add_vm
from ..model.crashes import leave_out_doomed
from ..model.max_tree import NOWHERE
from ..model.rules import is_barred, may_go
from ..model.state import Model, State, before_placing
from ..model.transition import try_action


def check_start(model: Model, vms: Records, placement: Ints) -> None:
    """With lifetimes nothing is refused: VMs that may not go there are placed like arrivals."""
    if not model.has_rules or (model.dynamics and model.dynamics.lifetimes):
        return
    state = before_placing(np.zeros(len(vms)), vms, len(model.hosts))
    vm = _first_refused(model.hosts, state, placement)
    if vm == NOWHERE:
        return
    host = placement[vm]
    if is_barred(state, vm, host):
        raise ActionError(
            f"The initial placement puts VM {vm} on host {host}, with another VM of its group. "
            "Keep each group apart, as datacenter.first_fit does."
        )
    used_mb = vms["memory_mb"][placement == host].sum()
    raise ActionError(
        f"The initial placement puts {used_mb:g} MB on host {host}, "
        f"which has {model.hosts['memory_mb'][host]:g} MB. Spread its VMs over more hosts."
    )


def why_rejected(model: Model, present: State, action: Ints) -> str | None:
    """The reason for a rejection. It uses only observed values, so it hides the next slot."""
    state = present.expected()
    leave_out_doomed(state)
    is_changed = state.placement != action
    moves = np.count_nonzero(is_changed & state.vms["had_host"])
    if moves > model.max_moves:
        return (
            f"The action moves {moves} VMs, but max_migrations is {model.max_moves}. "
            "Move fewer, or set strict=False to have the rest rejected."
        )
    reached, rejected = try_action(model, state, action)
    if not rejected:
        return None
    remedy = "Choose other hosts, or set strict=False to have them rejected."
    state = state._replace(placement=reached)
    for vm in np.flatnonzero(is_changed & (reached != action) & state.vms["alive"]).tolist():
        if is_barred(state, vm, action[vm]):
            return (
                f"VM {vm} may not go to host {action[vm]}: {_rule(state, vm, action[vm])}. {remedy}"
            )
    timed = ", or would not end within the slot" if model.dynamics else ""
    return f"{rejected} of the action's moves do not fit in their host's memory{timed}. {remedy}"


def _rule(state: State, vm: int, host: int) -> str:
    if state.down_in[host] == 0:
        return "that host is down"
    if state.vms[vm]["pinned"] and state.vms[vm]["had_host"]:
        return "it is pinned"
    return "a VM of its group is there"


@kernel
def _first_refused(hosts: Records, state: State, placement: Ints) -> int:
    usage = np.zeros(len(hosts), USAGE)
    for vm in range(len(placement)):
        if not may_go(hosts, usage, state, vm, placement[vm]):
            return vm
        put_on_host(state, vm, placement[vm])
        add_vm(usage[placement[vm]], state.vms[vm], 0.0)
    return NOWHERE
