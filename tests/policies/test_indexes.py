"""The policies' lists of VMs and of hosts, against plain searches."""

import numpy as np

from madvm_env import DataCenter, HostType
from madvm_env.policies.indexes import after_taking, distinct_hosts, guests_of, list_guests, relist


def test_guests_stay_in_order_as_they_move():
    rng = np.random.default_rng(0)
    placement = rng.integers(5, size=20)
    order = rng.permutation(20)[:17]
    guests = list_guests(6, placement, order)
    for vm, target in zip(rng.choice(order, 200), rng.integers(6, size=200), strict=True):
        relist(guests, vm, placement[vm], target)
        placement[vm] = target
        for host in range(6):
            plain = order[placement[order] == host]
            assert guests_of(guests, host, len(plain)).tolist() == plain.tolist()


def test_the_next_spare_host_joins_when_one_is_taken():
    types = [HostType(cores, (100, 200)) for cores in (2, 3, 4)]
    hosts = DataCenter(9, 14, host_types=types, unserved_price=250).hosts()
    rng = np.random.default_rng(0)
    is_spare = rng.random(14) < 0.7
    among = distinct_hosts(hosts, is_spare)
    while is_spare.any():
        among = after_taking(among, hosts, is_spare, rng.choice(among))
        assert among.tolist() == [
            h for h in range(14) if not (is_spare[h] and is_spare[h % 3 : h : 3].any())
        ]
