"""The parts of the gap."""

import gymnasium as gym
import pytest

from madvm_env import HostType, VMType
from madvm_env.experiments import evaluate
from madvm_env.policies import Policy
from madvm_env.traces import Trace

from .small_runs import PARTS


def test_the_parts_of_the_gap_by_hand():
    class Spread(Policy):
        def reset(self, datacenter, history):
            return [0, 0, 1, 1]

        def act(self, observation):
            return [0, 0, 1, 2]

    trace = Trace([[0.7, 0.5, 0.1, 0.2]] * 2)
    settings = {"n_hosts": 4, "host_cores": 1, "unserved_price": 1000, "migration_cost": 15}
    summary = evaluate(Spread(), gym.make("MadVM-v0", trace=trace, **settings)).summary
    # Two hosts would do. The 0.2 cores that go unserved draw no power.
    assert [summary[name] for name in PARTS] == pytest.approx([200, 200, 15, -0.2 * 250])


@pytest.mark.parametrize(
    ("hosts", "first_demand", "vm_mb", "spare"),
    [
        ([0, 0, 0, 0], 30.5, 1, 0),
        ([0, 1, 0, 0], 30.5, 1, 50),
        ([0, 1, 2, 3], 30.5, 1, 150),
        ([0, 1, 2, 3], 31.0, 1, 100),  # half a core needs a small host
        ([0, 1, 2, 3], 0.5, 1, 150),  # the large host idles at less per core, so it stays
        ([0, 1, 2, 3], 0.5, 1000, 50),  # the memory needs two small hosts
    ],
)
def test_spare_hosts_of_an_unequal_fleet_by_hand(hosts, first_demand, vm_mb, spare):
    methods = {"reset": lambda *_: hosts, "act": lambda *_: hosts}
    types = [
        HostType(cores=32, watts=[200, 520], count=1, memory_mb=2000),
        HostType(cores=4, watts=[50, 90], count=3, memory_mb=1000),
    ]
    trace = Trace([[first_demand, 0.5, 0.5, 0.5]] * 2)
    vms = [VMType(cores=1, memory_mb=vm_mb)]
    env = gym.make(
        "MadVM-v0",
        trace=trace,
        host_types=types,
        vm_types=vms,
        unserved_price=1e3,
        limit_memory=True,
    )
    summary = evaluate(type("Fixed", (Policy,), methods)(), env).summary
    assert summary["gap_spare_w"] == pytest.approx(spare)
