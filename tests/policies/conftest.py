import numpy as np
import pytest


@pytest.fixture
def actions_of():
    """Plays a policy as ``evaluate`` does; returns its initial placement and every action."""

    def play(policy, env, slots=None):
        observation, info = env.reset(seed=0)
        policy.rng = np.random.default_rng(0)
        try:
            placement = policy.reset(env.unwrapped.datacenter, info["history"])
            observation, _ = env.reset(seed=0, options={"placement": placement})
            actions = [observation["placement"]]
            for _ in range(slots or env.unwrapped.scenario.episode_slots):
                actions.append(np.array(policy.act(observation)))
                observation = env.step(actions[-1])[0]
        finally:
            policy.close()
        return np.array(actions)

    return play
