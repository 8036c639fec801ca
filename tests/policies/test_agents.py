import json
import pickle
import shutil
import zipfile

import gymnasium as gym
import numpy as np
import pytest

from madvm_env import ActionError, Outage, SettingError
from madvm_env.experiments import evaluate, make_sb3_env
from madvm_env.experiments.inputs.policy_spec import PolicySpec
from madvm_env.policies import Agent, FunctionAgent
from madvm_env.traces import Trace

sb3 = pytest.importorskip("stable_baselines3")
MaskablePPO = pytest.importorskip("sb3_contrib").MaskablePPO
RecurrentPPO = pytest.importorskip("sb3_contrib").RecurrentPPO
PickPolicy = pytest.importorskip("madvm_env.policies.sb3").PickPolicy

# Most models here are scored on the demand that they were made with.
pytestmark = pytest.mark.filterwarnings("ignore:.*not a fair test")

SMALL = {"n_vms": 12, "host_cores": 0.5, "max_migrations": 3, "episode_slots": 30, "shuffle": True}


@pytest.fixture
def saved(tmp_path):
    Agent(MaskablePPO("MlpPolicy", gym.make("MadVM-Move-v0", **SMALL), seed=0), "move").save(
        tmp_path / "agent"
    )
    return tmp_path / "agent"


@pytest.mark.parametrize("algorithm", [MaskablePPO, sb3.PPO, sb3.DQN])
@pytest.mark.parametrize("env_id", ["MadVM-Move-v0", "MadVM-Steer-v0"])
def test_a_saved_model_costs_on_madvm_v0_what_it_costs_in_its_view(env_id, algorithm, tmp_path):
    view = gym.make(env_id, **SMALL)
    options = {"buffer_size": 10} if algorithm is sb3.DQN else {}
    model = algorithm("MlpPolicy", view, seed=2, **options)
    observation, _ = view.reset(seed=4)
    costs = []
    over = False
    while not over:
        masks = {"action_masks": view.action_masks()} if algorithm is MaskablePPO else {}
        action, _ = model.predict(observation, deterministic=True, **masks)
        observation, _, _, over, info = view.step(action)
        costs += [info["cost"]] * info["slot_ended"]
    Agent(model, env_id).save(tmp_path)
    env = gym.make("MadVM-v0", **SMALL, strict=algorithm is MaskablePPO)
    result = evaluate(tmp_path, env, seed=4)
    assert result.slots["cost"].tolist() == costs


def test_masks_are_applied():
    model = MaskablePPO("MlpPolicy", gym.make("MadVM-Move-v0", **SMALL), seed=0)
    model.policy.action_net.bias.data[:3] += model.policy.action_net.bias.new([-50, 50, 25])
    result = evaluate(Agent(model, "move"), gym.make("MadVM-v0", **SMALL))
    assert set(result.slots["migrations"]) == {3}  # unmasked, its favourite move would end the slot


def test_strict_refuses_a_models_masked_action():
    model = sb3.PPO("MlpPolicy", gym.make("MadVM-Move-v0", **SMALL), seed=0)
    model.policy.action_net.bias.data[1] = 50  # VM 0 to host 0, where it is
    assert evaluate(Agent(model, "move"), gym.make("MadVM-v0", **SMALL)).moves.empty
    with pytest.raises(ActionError, match="Action 1 is masked"):
        evaluate(Agent(model, "move"), gym.make("MadVM-v0", **SMALL, strict=True))


def test_pick_policy_names_the_algorithm_that_it_needs():
    with pytest.raises(SettingError, match="MaskablePPO"):
        sb3.PPO(PickPolicy, gym.make("MadVM-Pick-v0", **SMALL))


def test_the_environment_that_a_model_is_loaded_with_is_not_what_it_was_trained_on(tmp_path):
    def view(seed):
        return gym.make("MadVM-Steer-v0", **SMALL, trace_options={"seed": seed})

    trained = sb3.PPO("MlpPolicy", view(1), n_steps=8, batch_size=8, n_epochs=1).learn(8)
    trained.save(tmp_path / "model")
    assert Agent(trained, "steer").trained_on
    assert not Agent(sb3.PPO.load(tmp_path / "model", view(2)), "steer").trained_on


def test_a_spec_carries_the_agent_itself(saved):
    env = gym.make("MadVM-v0", **SMALL)
    expected = evaluate(Agent.load(saved), env)
    sent = pickle.dumps(PolicySpec.parse(str(saved)))
    shutil.rmtree(saved)
    result = evaluate(pickle.loads(sent).build(env.unwrapped.scenario), env)
    assert result.summary["cost"] == expected.summary["cost"]


def test_the_option_action_plays_the_view_without_the_agent(saved):
    env = gym.make("MadVM-v0", **SMALL)
    assert (
        evaluate(f"{saved}:action=0", env).summary["cost"]
        == (evaluate("static", env).summary["cost"])
    )
    assert evaluate(f"{saved}:action=random", env).summary["migrations"] > 2
    with pytest.raises(SettingError, match="random"):
        PolicySpec.parse(f"{saved}:action=best")


def test_stable_baselines_reads_the_file_and_loading_reseeds_nothing(saved):
    draws = []
    for _ in range(2):
        Agent.load(saved)
        draws.append(np.random.random())  # noqa: NPY002
    assert draws[0] != draws[1]
    assert MaskablePPO.load(saved / "agent.zip").action_space.n == 1 + 12 * 6


def test_a_wrong_size_or_view_names_the_remedy(saved):
    with pytest.raises(SettingError, match="only the steer view suits every size"):
        evaluate(saved, gym.make("MadVM-v0", n_vms=14))
    with pytest.raises(SettingError, match="Use the view"):
        evaluate(Agent(Agent.load(saved).model, "steer"), gym.make("MadVM-v0", **SMALL))


def costs_in(envs, model):
    """Of the model in SB3's own loop, on the episode of seed 4."""
    envs.seed(4)
    observations = envs.reset()
    memory = None
    dones = np.ones(1, bool)
    costs = []
    while len(costs) < SMALL["episode_slots"]:
        actions, memory = model.predict(observations, memory, dones, deterministic=True)
        observations, _, dones, (info,) = envs.step(actions)
        costs += [info["cost"]] * info["slot_ended"]
    return costs


def ranked(agent):
    return evaluate(agent, gym.make("MadVM-v0", **SMALL), seed=4).slots["cost"].tolist()


def briefly_trained(algorithm, envs):
    options = {"buffer_size": 99} if algorithm is sb3.DQN else {"n_steps": 64, "n_epochs": 1}
    return algorithm("MlpPolicy", envs, seed=1, **options).learn(64)


@pytest.mark.parametrize("algorithm", [sb3.PPO, sb3.DQN])
@pytest.mark.parametrize("view", ["Move", "Steer"])
def test_normalised_observations_are_given_or_the_model_is_refused(algorithm, view, tmp_path):
    envs = sb3.common.vec_env.VecNormalize(make_sb3_env(env_id := f"MadVM-{view}-v0", **SMALL))
    model = briefly_trained(algorithm, envs)
    envs.training = False
    expected = costs_in(envs, model)
    model.save(tmp_path / "model.zip"), envs.save(tmp_path / "statistics.pkl")
    Agent(model, env_id).save(tmp_path / "agent")
    loaded = algorithm.load(tmp_path / "model.zip")
    with pytest.raises(SettingError, match="trained on normalised observations"):
        Agent(loaded, env_id)
    plain = make_sb3_env(env_id, **SMALL)
    with pytest.warns(UserWarning, match="may have been trained under VecNormalize"):
        Agent(algorithm.load(tmp_path / "model.zip", plain), env_id)
    with pytest.raises(SettingError, match="never seen an observation"):
        Agent(algorithm.load(tmp_path / "model.zip", type(envs)(plain)), env_id)
    with_file = Agent(loaded, env_id, normalize=tmp_path / "statistics.pkl")
    for agent in (Agent(model, env_id), Agent.load(tmp_path / "agent"), with_file):
        assert ranked(agent) == expected
    assert ranked(Agent(loaded, env_id, normalize=False)) != expected or view == "Steer"


@pytest.mark.parametrize("algorithm", [sb3.PPO, sb3.DQN])
def test_a_model_with_normalised_rewards_alone_is_taken(algorithm, tmp_path):
    envs = sb3.common.vec_env.VecNormalize(make_sb3_env("MadVM-Steer-v0", **SMALL), norm_obs=False)
    (model := briefly_trained(algorithm, envs)).save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="normalize=False"):
        agent = Agent(algorithm.load(tmp_path / "model.zip"), "steer")
    assert ranked(agent) == costs_in(envs, model)


@pytest.mark.filterwarnings("error:.*VecNormalize")
def test_a_model_that_is_known_to_be_plain_gets_no_warning(tmp_path):
    model = briefly_trained(sb3.DQN, envs := make_sb3_env("MadVM-Steer-v0", **SMALL))
    Agent(model, "steer").save(tmp_path)
    assert ranked(Agent.load(tmp_path)) == costs_in(envs, model)


def test_the_pick_policy_refuses_normalised_observations():
    envs = sb3.common.vec_env.VecNormalize(make_sb3_env("MadVM-Pick-v0", **SMALL))
    with pytest.raises(SettingError, match="norm_obs=False"):
        MaskablePPO(PickPolicy, envs, n_steps=8).learn(8)


def test_a_functions_masked_action_is_refused_if_strict():
    def last_host(observation, mask):
        return len(mask) - 1  # although no VM is held

    agent = FunctionAgent(last_host, "pick")
    assert ranked(agent) == ranked("static")
    with pytest.raises(ActionError, match="is masked"):
        evaluate(agent, gym.make("MadVM-v0", **SMALL, strict=True))
    with pytest.raises(SettingError, match="FunctionAgent"):
        ranked(last_host)


def test_a_recurrent_model_remembers_within_an_episode_only(tmp_path):
    envs = make_sb3_env("MadVM-Move-v0", **SMALL)
    model = RecurrentPPO("MlpLstmPolicy", envs, seed=0, policy_kwargs={"lstm_hidden_size": 16})
    Agent(model, "move").save(tmp_path)
    agent = Agent.load(tmp_path)
    expected = costs_in(envs, model)
    assert [ranked(agent), ranked(agent)] == [expected] * 2
    forgetful = FunctionAgent(lambda seen, _: model.predict(seen, deterministic=True)[0], "move")
    assert ranked(forgetful) != expected


def test_a_model_behind_wrappers_needs_them(tmp_path):
    def stacked(env):
        return gym.wrappers.FrameStackObservation(env, 3)

    model = sb3.PPO("MlpPolicy", stacked(gym.make("MadVM-Steer-v0", **SMALL)), seed=0)
    assert ranked(Agent(model, "steer", wrap=stacked)) == costs_in(model.get_env(), model)
    with pytest.raises(SettingError, match="pass its wrappers as wrap="):
        ranked(Agent(model, "steer"))
    with pytest.raises(SettingError, match=r"file\.py:function"):
        Agent(model, "steer", wrap=stacked).save(tmp_path)


@pytest.mark.parametrize("make", [gym.make, make_sb3_env])
def test_a_model_from_python_warns_of_its_own_trace_and_another_price(make, tmp_path, recwarn):
    demand = np.random.default_rng(0).random((400, 9))
    model = sb3.PPO(
        "MlpPolicy", make("MadVM-Steer-v0", trace=Trace(demand[:300]), unserved_price=250)
    )
    Agent(model, "steer").save(tmp_path)
    cases = [(demand[:300], 250, "fair test"), (demand[200:260, ::-1], 250, "fair test")]
    for agent in (Agent(model, "steer"), tmp_path):
        for part, price, text in [
            *cases,
            (demand[290:], 999, "at a price"),
            (demand[290:], 250, None),
        ]:
            recwarn.clear()
            evaluate(agent, gym.make("MadVM-v0", trace=Trace(part), unserved_price=price))
            texts = [str(each.message) for each in recwarn if each.category is UserWarning]
            assert [text in each for each in texts] == [True] * bool(text)


def pick_model(**keywords):
    model = MaskablePPO(PickPolicy, make_sb3_env("MadVM-Pick-v0", 4, **keywords), seed=0)
    for name in ("source_score", "target_score", "vm_score"):
        model.policy.weights[name].data *= 100  # opinions, as if it were trained
    return model


def test_the_pick_policy_is_a_distribution_over_the_allowed_actions():
    policy = pick_model(**SMALL).policy
    env = gym.make("MadVM-Pick-v0", **SMALL)
    observation, _ = env.reset(seed=0)
    for _ in range(7):
        mask = env.action_masks()
        allowed = np.flatnonzero(env.action_masks())
        many = {key: np.repeat(rows[None], 2000, 0) for key, rows in observation.items()}
        some = {key: rows[: len(allowed)] for key, rows in many.items()}
        chances = policy.evaluate_actions(some, allowed, [mask] * len(allowed))[1].exp().tolist()
        drawn = policy.predict(many, action_masks=[mask] * 2000)[0]
        assert sum(chances) == pytest.approx(1, abs=1e-5)
        assert [np.mean(drawn == each) for each in allowed] == pytest.approx(chances, abs=0.04)
        in_numpy, _ = policy.predict(observation, deterministic=True, action_masks=mask)
        assert in_numpy == policy.predict(many, None, None, True, [mask] * 2000)[0][0]
        observation = env.step(allowed[-1])[0]


@pytest.mark.parametrize("key", ["outages", "hour"])
def test_the_pick_policy_reads_outages_and_the_hour_if_it_was_made_with_them(key):
    settings = SMALL | {"clock": True, "outages": [Outage(0, 2, 4, notice=2)]}
    env = gym.make("MadVM-Pick-v0", **settings)
    observation, _ = env.reset(seed=0)
    other = observation | {key: np.roll(observation[key], 1) + 0.5}
    both = {name: np.stack([observation[name], other[name]]) for name in observation}
    masks = [env.action_masks()] * 2

    def difference(policy):
        return np.ptp(policy.evaluate_actions(both, np.array([1, 1]), masks)[1].tolist())

    policy = pick_model(**settings).policy
    assert difference(policy) > 1e-4
    assert difference(pick_model(**SMALL).policy) < 1e-5
    in_numpy, _ = policy.predict(other, deterministic=True, action_masks=masks[0])
    assert in_numpy == policy.predict(both, None, None, True, masks)[0][1]


def test_a_model_that_was_trained_at_many_prices_warns_of_none():
    envs = make_sb3_env("MadVM-Steer-v0", 2, vary={"unserved_price": [2e3, 2e4]}, **SMALL)
    model = MaskablePPO("MlpPolicy", envs, n_steps=8, batch_size=8, n_epochs=1).learn(8)
    assert Agent(model, "steer").trained_on["shortage_price"] is None


@pytest.mark.filterwarnings("ignore:This agent was trained at a price")
def test_a_pick_model_runs_at_any_size_and_ignores_the_order_of_the_vms(tmp_path):
    Agent(pick_model(**SMALL), "pick").save(tmp_path)
    demand = np.random.default_rng(0).random((20, 300)) / 4
    rng = np.random.default_rng(1)
    placement = rng.integers(20, size=300)
    costs = []
    for order in (np.arange(300), rng.permutation(300)):
        env = gym.make("MadVM-v0", trace=Trace(demand[:, order]), strict=True)
        observation, info = env.reset(options={"placement": placement[order]})
        (agent := Agent.load(tmp_path)).reset(env.unwrapped.datacenter, info["history"])
        info = env.step(agent.act(observation))[4]
        costs.append(info["cost"])
    assert costs[0] == pytest.approx(costs[1])
    assert info["migrations"] == 6


def test_what_is_no_agent_is_refused(saved, tmp_path):
    Agent.load(saved).model.save(tmp_path / "bare.zip")
    (tmp_path / "cut.zip").write_bytes((saved / "agent.zip").read_bytes()[:999])
    with zipfile.ZipFile(tmp_path / "newer.zip", "w") as archive:
        archive.writestr("madvm.json", json.dumps({"format": 2}))
    messages = {"bare.zip": "which view", "cut.zip": "damaged", "newer.zip": "Upgrade"}
    for name, message in (messages | {"absent": "no saved agent"}).items():
        with pytest.raises(SettingError, match=message):
            PolicySpec.parse(str(tmp_path / name))
    with pytest.raises(SettingError, match=r"Agent\.load"):
        Agent(str(saved), "move")
