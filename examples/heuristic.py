"""A heuristic policy, ranked against three built-in ones. The demand is synthetic.

Run this file, or: madvm compare --policies madvm-plus heuristic.py:Threshold:limit=0.9
"""

import numpy as np

from madvm_env.experiments import compare
from madvm_env.policies import FleetPolicy


class Threshold(FleetPolicy):
    """Moves VMs off hosts that are over a limit, and then tries to empty the least loaded host."""

    past_slots = 6

    def __init__(self, limit=0.95):
        self.limit = limit

    def prepare(self, fleet):
        fleet.demand = fleet.past_demand.mean(axis=0)

    def decide(self, fleet):
        for host in np.flatnonzero(fleet.load > self.limit * fleet.cores):
            vms = fleet.vms_on(host)
            self.move_by_best_fit(fleet, vms[fleet.demand[vms].argmax()])

        awake = np.flatnonzero(fleet.awake)
        if len(awake) < 2:
            return
        source = awake[fleet.load[awake].argmin()]
        trial = fleet.copy(ignore_cap=True)
        for vm in fleet.vms_on(source):
            self.move_by_best_fit(trial, vm, among=awake)
        if not trial.awake[source]:
            fleet.keep(trial)  # as much of it as the cap allows

    def move_by_best_fit(self, fleet, vm, among=None):
        hosts = fleet.hosts_for(vm, among, self.limit * fleet.cores)
        if len(hosts):
            fleet.move(vm, hosts[fleet.load[hosts].argmax()])


if __name__ == "__main__":
    policies = [Threshold(), "madvm-plus", "bfd", "random"]
    run = compare(policies, seeds=3, n_vms=200, unserved_price=250, episode_slots=144)
    print(run.summary[["policy", "net_gap_pct", "behind", "behind_ci95"]].round(1))
    print("To see why a policy loses, open", run.folder / "report.html")
