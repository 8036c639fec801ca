"""What ``render`` returns: the awake hosts, their load and their overload, and those down."""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, Records
from ..model.cost import excess_memory, host_usage, is_overloaded, slot_cost
from ..model.state import TALLY, Model, State

_BAR_WIDTH = 20


def draw(
    mode: str, model: Model, state: State, among: Ints | None = None, caption: str = "Awake hosts"
) -> str | NDArray[np.uint8]:
    """A picture shows the hosts ``among``, or else those that are awake or down."""
    usage = host_usage(len(model.hosts), state.vms, state.placement, state.demand)
    if mode == "ansi":
        return as_text(model, usage, state.down_in)
    from .picture import as_image  # so that Pillow is imported only for pictures

    if among is None:
        among = np.flatnonzero((usage["vms"] > 0) | (state.down_in == 0))
        if (state.down_in == 0).any():
            caption += ", and those that are down"
    return as_image(model.hosts, usage, state, _totals(model, usage), among, caption)


def as_text(model: Model, usage: Records, down_in: Ints) -> str:
    """A line of totals, then a bar for each host that is awake or down."""
    hosts = model.hosts
    lines = [_totals(model, usage)]
    for index in np.flatnonzero((usage["vms"] > 0) | (down_in == 0)):
        host = hosts[index]
        use = usage[index]
        if not use["vms"]:
            lines.append(f"host {index:<5}[{' DOWN ':x^{_BAR_WIDTH}}]")
            continue
        share = use["load"] / host["cores"]
        bar = "#" * round(min(share, 1.0) * _BAR_WIDTH)
        alarm = "  OVERLOADED" if is_overloaded(host, use["load"]) else ""
        alarm += "  SHORT OF MEMORY" if excess_memory(host, use) else ""
        if down_in[index] >= 0:
            alarm += f"  DOWN IN {down_in[index]}"
        vms = f"{use['vms']:3} {'VM' if use['vms'] == 1 else 'VMs'}"
        lines.append(f"host {index:<5}[{bar:.<{_BAR_WIDTH}}] {share:4.0%} {vms}{alarm}")
    return "\n".join(lines) + "\n"


def _totals(model: Model, usage: Records) -> str:
    totals = np.zeros(1, TALLY)[0]
    slot_cost(model, usage, 0, totals)
    return (
        f"{totals['active_hosts']} of {len(model.hosts)} hosts awake, {totals['power_w']:,.0f} W, "
        f"{totals['unserved_cores']:.2f} cores unserved"
    )
