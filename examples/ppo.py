"""PPO in one file, with PyTorch alone. It trains on the ladder's lowest rung, which is synthetic.

At the end, FunctionAgent makes a policy of the network, to score it on demand that it has not seen.
"""

import gymnasium as gym
import torch
from torch import nn

from madvm_env.experiments import ladder_score
from madvm_env.policies import FunctionAgent

RUNG = "MadVM-Steer100-v0"  # hosts start half full, so the agent must learn how many to close
BUDGET = 50_000
COPIES = 32
STEPS = 32
EPOCHS = 4
BATCH = 256
GAMMA = 0.97
LAMBDA = 0.8
CLIP = 0.2
ENTROPY = 0.01


def network(outputs):
    return nn.Sequential(nn.Linear(5, 64), nn.Tanh(), nn.Linear(64, outputs))


def choices(actor, observations, masks):
    logits = actor(torch.as_tensor(observations)).masked_fill(~torch.as_tensor(masks), -1e9)
    return torch.distributions.Categorical(logits=logits)


@torch.no_grad()
def collect(envs, actor, critic, observations):
    """Play some steps. Returns the last observations, and the batch to learn from."""
    steps = []
    errors = []
    for _ in range(STEPS):
        seen = torch.as_tensor(observations)
        masks = torch.as_tensor(envs.action_masks())
        drawn = choices(actor, seen, masks)
        actions = drawn.sample()
        observations, rewards, _, truncated, _ = envs.step(actions.numpy())
        values = critic(seen)[:, 0]
        following = critic(torch.as_tensor(observations))[:, 0]
        # Episodes are only ever truncated, so the value of the next state always counts.
        errors.append((torch.as_tensor(rewards).float() + GAMMA * following - values, truncated))
        steps.append((seen, masks, actions, drawn.log_prob(actions), values))
        if truncated.any():
            observations, _ = envs.reset(options={"reset_mask": truncated})
    advantage = 0
    advantages = []
    for error, truncated in reversed(errors):
        advantage = error + GAMMA * LAMBDA * torch.as_tensor(~truncated) * advantage
        advantages.insert(0, advantage)
    return observations, [*map(torch.cat, zip(*steps, strict=True)), torch.cat(advantages)]


def loss_of(actor, critic, seen, masks, actions, old_logs, values, advantages):
    drawn = choices(actor, seen, masks)
    returns = values + advantages
    ratios = (drawn.log_prob(actions) - old_logs).exp()
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    gain = torch.min(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages)
    value_error = 0.5 * (critic(seen)[:, 0] - returns) ** 2
    return (value_error - gain - ENTROPY * drawn.entropy()).mean()


def train():
    envs = gym.make_vec(RUNG, COPIES, autoreset_mode="Disabled")
    actor = network(4)
    critic = network(1)
    optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], 3e-3)
    observations, _ = envs.reset(seed=0)
    for _ in range(BUDGET // (COPIES * STEPS)):
        observations, batch = collect(envs, actor, critic, observations)
        for _ in range(EPOCHS):
            for rows in torch.randperm(COPIES * STEPS).split(BATCH):
                optimizer.zero_grad()
                loss_of(actor, critic, *(each[rows] for each in batch)).backward()
                optimizer.step()
    return actor


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(1)  # the networks are too small for more to help
    actor = train()
    policies = {
        "ppo": FunctionAgent(lambda seen, mask: int(choices(actor, seen, mask).mode), RUNG),
        "always hold": FunctionAgent(lambda seen, mask: 0, RUNG),
        "madvm": "madvm",
    }
    for name, policy in policies.items():
        print(f"{name}: ladder score {ladder_score(policy, RUNG, split='tune'):.2f}")
