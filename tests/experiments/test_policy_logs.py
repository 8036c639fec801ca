"""A policy's own numbers."""

import gymnasium as gym
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from madvm_env import SettingError
from madvm_env.experiments import compare, evaluate
from madvm_env.policies import Policy

from .small_runs import FLEETS

pytestmark = pytest.mark.usefixtures("without_reports")


class Counting(Policy):
    def reset(self, datacenter, history):
        self.slot = -1
        self.log(first=7)

    def act(self, observation):
        self.slot += 1
        if self.slot % 2:
            self.log(cost=self.slot, busiest=observation["demand"].max())
        return observation["placement"]


@pytest.mark.parametrize("keywords", FLEETS[:2])
def test_a_run_folder_keeps_them_and_a_policys_own_numbers(keywords, tmp_path):
    run = compare([Counting(), "random"], seeds=2, out=tmp_path, episode_slots=6, **keywords)
    env = gym.make("MadVM-v0", **keywords, episode_slots=6, trace_options={"seed": 1})
    result = evaluate("random", env, seed=1)
    np.testing.assert_array_equal(run.placements("random", 1), result.placements())
    assert run.moves.query("seed == 1").iloc[:, 2:].values.tolist() == result.moves.values.tolist()
    own = run.slots.query("policy == 'Counting' and seed == 0")
    assert own["policy_cost"].fillna(0).tolist() == [0, 1, 0, 3, 0, 5]
    assert own["first"].iloc[0] == 7
    assert own["cost"].min() > 100
    logs = {p.parent.name: EventAccumulator(str(p)).Reload() for p in tmp_path.rglob("seed-0")}
    assert [event.step for event in logs["Counting"].Scalars("slot/busiest")] == [1, 3, 5]
    assert "slot/busiest" not in logs["random"].Tags()["scalars"]


def test_only_numbers_can_be_logged():
    wordy = type("Wordy", (Policy,), {"act": lambda s, o: s.log(why="full") or o["placement"]})
    with pytest.raises(SettingError, match="why is 'full'"):
        evaluate(wordy(), gym.make("MadVM-Tiny-v0"))
