"""A scenario in words for a table's heading, and in full for a folder's record."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from madvm_env.episodes.extra_cost import label_of
from madvm_env.episodes.scenario import Scenario
from madvm_env.model.prices import price_text
from madvm_env.traces.trace import full_digest, title_of


def describe(scenario: Scenario) -> dict[str, Any]:
    """Everything that fixes a scenario's results, with every default filled in, for JSON."""
    trace = scenario.trace
    return {
        "trace": {
            "name": trace.name,
            "synthetic": trace.synthetic,
            "slots": trace.n_slots,
            "vms": trace.n_vms,
            "sha256": full_digest(trace),
            "notes": list(trace.notes),
        },
        "datacenter": asdict(scenario.datacenter),
        **scenario.episode_settings(),
    }


def heading(scenario: Scenario) -> str:
    """What a table or a plot of results is about, with the prices that rank its policies."""
    datacenter, extra = scenario.datacenter, label_of(scenario.extra_cost)
    vms = f"{datacenter.n_vms:,} {'seats' if scenario.trace.lifetimes else 'VMs'}"
    parts = [vms, f"{datacenter.n_hosts:,} hosts", price_text(datacenter)]
    parts += [f"{datacenter.migration_cost:g} W per move"] if datacenter.migration_cost else []
    parts += ["common start"] * scenario.common_start
    parts += [f"extra cost {extra}"] if extra else []
    return f"{title_of(scenario.trace)}: {', '.join(parts)}"


def what_seeds_vary(scenarios: Sequence[Scenario]) -> str:
    """A sentence that says what differs between the seeds, and so what the intervals cover."""
    first = scenarios[0]
    varied = ["the synthetic demand"] * (
        first.trace.synthetic and len({each.trace.digest() for each in scenarios}) > 1
    )
    if first.shuffle and first.datacenter.n_vms < first.trace.n_vms:
        varied.append("which VMs are drawn")
    if (first.shuffle or first.episode_stride) and first.spare_slots >= (first.episode_stride or 1):
        varied.append("the start in the trace")
    if varied:
        return (
            f"The seeds vary {' and '.join(varied)}. ± is a 95% interval, and behind is the cost "
            "above the best policy's, paired by seed."
        )
    order = "the order of the VMs and " * first.shuffle
    return (
        f"Every seed plays the same demand, so the intervals show only {order}a policy's own "
        "randomness. To vary it, use --shuffle with fewer --n-vms or --episode-slots."
    )
