"""A heuristic policy, ranked against three built-in ones. The demand is synthetic.

Run this file, or: madvm compare --policies madvm-plus heuristic.py:Threshold:limit=0.9
"""

import numpy as np

from madvm_env.experiments import compare
from madvm_env.policies import Policy


class Threshold(Policy):
    """Moves VMs off hosts that are over a limit. If none is, it empties the least loaded host."""

    def __init__(self, limit=0.95):
        self.limit = limit

    def reset(self, datacenter, history):
        self.datacenter = datacenter
        self.capacity = self.limit * datacenter.hosts()["cores"]
        self.forecast = history[-6:].mean(axis=0)

    def act(self, observation):
        self.forecast += 0.3 * (observation["demand"] - self.forecast)
        placement = observation["placement"]
        for _ in range(self.datacenter.max_migrations):
            load = self.datacenter.host_loads(self.forecast, placement)
            room = self.capacity - load
            awake = np.unique(placement)
            is_overloaded = room.min() < 0
            source = room.argmin() if is_overloaded else awake[load[awake].argmin()]
            vm = np.argmax(np.where(placement == source, self.forecast, -1))  # its largest VM
            fits = [host for host in awake if host != source and room[host] >= self.forecast[vm]]
            if fits and (is_overloaded or room[awake].sum() > self.capacity[source]):
                placement[vm] = min(fits, key=lambda host: room[host])
            elif is_overloaded:
                placement[vm] = room.argmax()  # usually a sleeping host, which then wakes
            else:
                break
        return placement


if __name__ == "__main__":
    policies = [Threshold(), "madvm-plus", "bfd", "random"]
    run = compare(policies, seeds=3, n_vms=200, unserved_price=250, episode_slots=144)
    print(run.summary[["policy", "net_gap_pct", "behind", "behind_ci95"]].round(1))
    print("To see why a policy loses, open", run.folder / "report.html")
