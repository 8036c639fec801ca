"""Settings: their defaults, their refusals, scenario files and presets."""

import dataclasses
import math

import gymnasium as gym
import numpy as np
import pytest

from madvm_env import DataCenter, HostType, SettingError, VMType
from madvm_env.traces import Trace

SCENARIO = """
trace = "demand.csv"
trace_options = { unit = "cores" }
shortage_weight = 5e4

[[host_types]]
cores = 8
watts = [100, 300]
count = 1

[[host_types]]
cores = 2
watts = [40, 70, 90]
memory_mb = 2048
count = 2
"""


def datacenter_of(env_id="MadVM-v0", **settings):
    return gym.make(env_id, **settings).unwrapped.datacenter


def test_the_defaults_are_the_papers():
    env = gym.make("MadVM-v0").unwrapped
    assert env.datacenter == DataCenter(1000, 500, 4, 500, 250, 50, 1e6, 20, 0)
    assert env.scenario.history_slots == 144
    assert env.scenario.episode_slots == 864
    assert DataCenter(7).n_hosts == 4
    assert DataCenter(7).max_migrations == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        env.datacenter.n_hosts = 3


@pytest.mark.parametrize(("slots", "history"), [(2, 1), (70, 10), (5000, 144)])
def test_history_is_a_day_or_a_seventh(slots, history):
    _, info = gym.make("MadVM-v0", trace=Trace(np.ones((slots, 2)))).reset()
    assert info["history"].shape == (history, 2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_hosts": 0}, "n_hosts must be a whole number of at least 1"),
        ({"n_vms": 2.5}, "n_vms must be a whole number"),
        ({"n_vms": 5}, "the trace has 4 VMs"),
        ({"n_host": 3}, "Did you mean 'n_hosts'"),
        ({"host_cores": 0}, "host_cores must be a finite number above 0"),
        ({"idle_watts": 600}, "idle_watts <= max_watts"),
        ({"shortage_weight": math.inf}, "About 400000"),
        ({"shortage_weight": math.nan}, "finite"),
        ({"shortage_weight": "1e6"}, "finite number"),
        ({"max_migrations": -1}, "at least 0"),
        ({"migration_cost": -1}, "at least 0"),
        ({"demand_scale": 0}, "above 0"),
        ({"history_slots": 0}, "at least 1"),
        ({"history_slots": 10}, "too few"),
        ({"episode_slots": 10}, "too few"),
        ({"shuffle": "false"}, "true or false"),
        ({"vm_cores": [[1], [1, 2]]}, "4 of them"),
        ({"n_hosts": 1e19}, "at most"),
        ({"unserved_price": 1e308}, "About 25000"),
        ({"vm_cores": [1, 2]}, "4 of them"),
        ({"host_types": [{"cores": 1}]}, "needs 'watts'"),
        ({"host_types": [{"core": 1, "watts": [1, 2]}]}, "Did you mean 'cores'"),
        ({"host_types": [{"cores": 1, "watts": [2, 1]}]}, "must not fall"),
        ({"host_types": [{"cores": 1, "watts": [1]}]}, "2 to 21"),
        ({"host_types": [HostType(1, (1, 2))], "max_watts": 600}, "no effect"),
        ({"host_types": [HostType(1, (1, 2), count=3)], "n_hosts": 2}, "add up to 3"),
        ({"host_types": [HostType(1, (1, 2), memory_mb=1500)]}, "limit_memory=False"),
        ({"vm_types": [VMType(count=4), VMType()]}, "for all of vm_types or for none"),
        ({"trace_options": "unit=percent"}, "must be a mapping"),
        ({"scenario": 3}, "no scenario file"),
        ({"scenario": "missing.toml"}, "no scenario file"),
    ],
)
def test_an_impossible_setting_is_refused(settings, message):
    with pytest.raises(SettingError, match=message):
        gym.make("MadVM-v0", trace=Trace(np.ones((10, 4))), **settings)


def test_a_weight_at_the_break_even_warns(recwarn):
    DataCenter(1000, shortage_weight=450_001)
    assert not recwarn
    with pytest.warns(UserWarning, match="break-even of 450,000"):
        DataCenter(1000, shortage_weight=450_000)


@pytest.mark.filterwarnings("ignore:.*but the largest host has")
def test_an_unknown_vm_size_comes_from_the_history_alone():
    trace = Trace([[0.3, 2.5], [9.0, 9.0]])
    assert datacenter_of(trace=trace, demand_scale=2).vm_cores == (2.0, 6.0)


def test_an_assumed_size_that_dwarfs_the_demand_warns(recwarn):
    trace = Trace(np.full((3, 2), 0.02))
    assert (
        datacenter_of(trace=trace, host_cores=0.08, vm_cores=0.02, shortage_weight=2e3).vm_cores
        == 0.02
    )
    assert not recwarn
    with pytest.warns(UserWarning, match="Set vm_cores"):
        datacenter_of(trace=trace, host_cores=0.08)


def test_shuffled_vms_keep_their_sizes():
    sizes = np.arange(1.0, 9)
    env = gym.make("MadVM-v0", trace=Trace([sizes / 2] * 5, vm_cores=sizes), n_vms=3, shuffle=True)
    for seed in range(3):
        demand = env.reset(seed=seed)[0]["demand"]
        np.testing.assert_array_equal(env.unwrapped.datacenter.vm_sizes(), 2 * demand)


@pytest.mark.filterwarnings("ignore:.*but the largest host has")
def test_vm_types_scale_utilisation():
    trace = Trace([[1.0, 1.0, 1.0, 1.0]] * 2, vm_cores=[1, 2, 1, 4])
    env = gym.make("MadVM-v0", trace=trace, vm_types=[VMType(3, 100), VMType(8, 200)])
    observation, _ = env.reset()
    assert observation["demand"].tolist() == [3, 1.5, 8, 2]
    assert observation in env.observation_space
    assert env.unwrapped.datacenter.vm_sizes().tolist() == [3, 3, 8, 8]
    assert env.unwrapped.datacenter.vm_memory().tolist() == [100, 100, 200, 200]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_scenario_file_gives_way_to_keywords(tmp_path, encoding):
    (tmp_path / "demand.csv").write_text("a,b\n0.5,1.5\n0.25,1.25\n")
    (path := tmp_path / "scenario.toml").write_text(SCENARIO, encoding=encoding)
    datacenter = datacenter_of(scenario=path)
    assert datacenter.n_vms == 2
    assert datacenter.shortage_weight == 5e4
    assert datacenter.hosts()["cores"].tolist() == [8, 2, 2]
    assert datacenter_of(scenario=path, shortage_weight=9e4).shortage_weight == 9e4


@pytest.mark.parametrize(
    ("text", "message"),
    [("n_host = 3", "Did you mean 'n_hosts'"), ("n_hosts = ", "not valid TOML")],
)
def test_a_bad_scenario_file_is_refused(tmp_path, text, message):
    (path := tmp_path / "scenario.toml").write_text(text)
    with pytest.raises(SettingError, match=message):
        gym.make("MadVM-v0", scenario=path)


def test_a_traces_name_wins_over_a_file_beside_the_scenario(tmp_path):
    (tmp_path / "synthetic").write_text("a,b\n0.5,0.5\n0.5,0.5\n")
    (path := tmp_path / "scenario.toml").write_text('trace = "synthetic"')
    assert datacenter_of(scenario=path).n_vms == 1000


def test_the_tiny_preset():
    assert datacenter_of("MadVM-Tiny-v0") == DataCenter(4, 3, 1, shortage_weight=8000)


def test_the_cloudsim_preset(real_traces):
    env = gym.make("MadVM-CloudSim-v0").unwrapped
    datacenter = env.datacenter
    hosts = env.datacenter.hosts()
    assert env.scenario.history_slots == 1
    assert env.scenario.episode_slots == 287
    assert datacenter.n_vms == 1052
    assert datacenter.max_migrations == 1052
    assert datacenter.slot_seconds == 300
    assert hosts["cores"].tolist() == [3.72, 5.32] * 400
    assert datacenter.vm_sizes().tolist() == np.repeat([2.5, 2, 1, 0.5], 263).tolist()
    assert np.isinf(hosts["memory_mb"]).all()
    assert set(datacenter_of("MadVM-CloudSim-v0", limit_memory=True).hosts()["memory_mb"]) == {4096}
