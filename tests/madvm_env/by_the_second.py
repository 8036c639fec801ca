"""The rules of docs/cloud.md, stated plainly and with none of the model's code."""

import numpy as np
import pytest


def facts(env, observation):
    """Who is there, who is on a host, and their memory."""
    alive = observation.get("alive", np.ones(env.datacenter.n_vms, bool))
    memory = observation.get("memory", observation.get("memory_mb", env.datacenter.vm_memory()))
    return alive, alive & ~observation.get("arriving", ~alive), memory


def second_by_second(env, before, after):
    """The slot's figures from the two observations round it."""
    dc = env.datacenter
    kinds = [dc.host_types[host % len(dc.host_types)] for host in range(dc.n_hosts)]
    _, was_placed, _ = facts(env, before)
    alive, placed, memory = facts(env, after)
    old = before["placement"]
    new = after["placement"]
    demand = after["demand"]
    was_awake = set(old[was_placed])
    ready = [0 if host in was_awake else dc.wake_seconds for host in range(dc.n_hosts)]
    done = {}
    sending = dict.fromkeys(was_awake, 0)
    crashed = was_placed & alive & ~placed
    sizes = after.get("cores", dc.vm_sizes())
    for vm in np.flatnonzero(was_placed & placed & (old != new)):
        length = dc.migration_seconds + memory[vm] / (dc.migration_mb_per_s or np.inf)
        done[vm] = sending[old[vm]] = max(sending[old[vm]], ready[new[vm]]) + length
    assert max(done.values(), default=0) <= dc.slot_seconds

    def price(cores):
        return dc.unserved_price or dc.shortage_weight / dc.n_vms / cores

    power = penalty = served = unserved = waiting = excess_mb = 0
    for second in range(int(dc.slot_seconds)):
        where = np.array([old[v] if second < done.get(v, 0) else new[v] for v in range(dc.n_vms)])
        for host, kind in enumerate(kinds):
            here = placed & (where == host)
            load = demand[here].sum()
            if second >= ready[host] and (here.any() or (placed & (new == host)).any()):
                used = min(load, kind.cores)
                power += np.interp(used, np.linspace(0, kind.cores, len(kind.watts)), kind.watts)
                excess = max(memory[here].sum() - kind.memory_mb, 0) * dc.used_memory
            else:
                power = power + kind.sleep_watts
                used = 0
                excess = 0
                waiting += here.sum()
            served = served + used
            unserved = unserved + load - used
            excess_mb = excess_mb + excess
            penalty += price(kind.cores) * (load - used + excess / kind.memory_mb * kind.cores)
        homeless = alive & ~placed
        unserved = unserved + demand[homeless].sum()
        waiting = waiting + (homeless & ~crashed).sum()
        penalty += demand[homeless].sum() * price(max(kind.cores for kind in kinds))
    assert (served + unserved) / dc.slot_seconds == pytest.approx(demand.sum())
    beyond_demand = np.maximum(sizes - demand, 0)[crashed].sum() * dc.slot_seconds
    unserved += beyond_demand
    penalty += beyond_demand * price(max(kind.cores for kind in kinds))
    woken = len(set(new[placed]) - was_awake)
    copying = sum(memory[vm] for vm in done) * dc.migration_joules_per_mb
    power += woken * dc.wake_joules + copying
    return {
        "cost": (power + penalty) / dc.slot_seconds + dc.migration_cost * len(done),
        "power_w": power / dc.slot_seconds,
        "unserved_cores": unserved / dc.slot_seconds,
        "unserved_mb": excess_mb / dc.slot_seconds,
        "waiting_seconds": waiting,
        "hosts_woken": woken,
        "copy_joules": copying,
        "migrations": len(done),
        "active_hosts": len(set(new[placed])),
    }


def check_limits(env, before, action, after, info):
    dc = env.datacenter
    alive, placed, memory = facts(env, after)
    assert env.observation_space.contains(after)
    assert info["migrations"] <= dc.max_migrations
    stayed = facts(env, before)[1] & alive
    assert placed[stayed].all()
    assert np.all(
        ((after["placement"] == action) | (after["placement"] == before["placement"]))[stayed]
    )
    if not dc.used_memory:
        free = dc.hosts()["memory_mb"] - np.bincount(
            after["placement"], memory * placed, dc.n_hosts
        )
        assert free.min() >= 0
        assert np.all(memory[alive & ~placed] > free.max())


def provisional_hosts(env, observation):
    hosts = env.datacenter.hosts()
    _, placed, memory = facts(env, observation)
    parts = observation["demand"], memory, np.ones(len(memory))
    load, used, count = (
        np.bincount(observation["placement"], x * placed, len(hosts)) for x in parts
    )
    for vm in np.flatnonzero(observation["arriving"]):
        cores = observation["cores"][vm]
        size = observation["memory_mb"][vm]
        fits = used + size <= hosts["memory_mb"]
        roomy = load + cores <= hosts["cores"]
        by_load = np.argsort(load / hosts["cores"], kind="stable")
        order = [*np.flatnonzero(fits & roomy & (count > 0)), *np.flatnonzero(fits & (count == 0))]
        yield (host := [*order, *by_load[fits[by_load]], *by_load][0])
        if fits[host] or env.datacenter.used_memory:
            load[host] = load[host] + cores
            used[host] = used[host] + size
            count[host] = count[host] + 1
