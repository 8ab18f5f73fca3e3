"""The fan's recipe: a short imitation of a teacher that knows the world, and then PPO.

A reward tells of the one ray that was flown, seconds later. The teacher values all the rays at
once, so imitation soon gives a policy that arrives. But the teacher never meets a surprise, and it
is from the reward that the policy learns what to risk.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer

from fastrack_gym.env.fan import FAN_SIZE, LIMIT, make_fan, sharpen
from fastrack_gym.env.fan_channels import STOP
from fastrack_gym.env.fan_rays import RAYS
from fastrack_gym.env.task import STEP_COST, SUCCESS_REWARD
from fastrack_gym.training.fan_policy import FanPolicy
from fastrack_gym.training.heads import Heads
from fastrack_gym.training.recipe import IMITATION_STEPS, SHORTLIST_SIZE
from fastrack_gym.training.teacher import Teacher, speed_change
from shields.arrays import Array

HOLD = 3  # Env steps for which a decision is kept in training. In flight, it decides at each.
MEMORY = 8192  # The latest decisions, from which it imitates.
BATCH = 64  # Of those. Each is learnt from twice, on average.
TEMPERATURE = 0.1  # Of the softmax of the teacher's values.
LED = 0.12  # The share of the imitation, at its start, in which the teacher flies.
WARM_UP = 0.06  # The share of PPO, at its start, in which only the critic learns.
IMITATION_RATE, CRITIC_RATE = 8e-3, 3e-3  # Learning rates, at first.
_PPO = {"learning_rate": 3.5e-3, "n_steps": 64, "batch_size": 2048, "n_epochs": 4}
_PPO |= {"gamma": 0.975, "gae_lambda": 0.9}


class FanPPO(PPO):
    """PPO for a `FanPolicy`, which starts with DAgger: it flies, and is told the teacher's values.

    Its timesteps are env steps. `PPO.load` opens its models too.

    Args:
        env: From `make_sb3_env`, with `observation="fan"`.
        imitation_steps: For how many of the first timesteps it imitates.
        arguments: As for PPO. The learning rate is the actor's at first, and falls to zero.
    """

    _last_obs: Array

    def __init__(
        self,
        policy: Any = FanPolicy,
        env: Any = None,
        imitation_steps: int = IMITATION_STEPS,
        **arguments: Any,
    ) -> None:
        self.imitation_steps = imitation_steps
        super().__init__(policy, env, **_PPO | arguments)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_held", "_imitation"]

    def _setup_learn(self, *arguments: Any, **named: Any) -> Any:
        if not hasattr(self.env, "fleets"):
            raise ValueError(
                "FanPPO needs an env from make_sb3_env, whose worlds its teacher reads"
            )
        setup = super()._setup_learn(*arguments, **named)
        self._held = _HeldSteps(self, self.env)
        shortlists = spaces.Box(-LIMIT, LIMIT, (SHORTLIST_SIZE,))
        settings = self.action_space, self.device, self.gae_lambda, self.gamma, self.n_envs
        self.rollout_buffer = RolloutBuffer(self.n_steps, shortlists, *settings)
        self._imitation: _Imitation | None = None
        return setup

    def collect_rollouts(self, env: Any, callback: Any, *arguments: Any, **named: Any) -> bool:
        """Fly until there is enough to learn from."""
        if self.num_timesteps >= self.imitation_steps:
            self._imitation, self._last_obs = None, self._held.shortlist(self._last_obs)
            return super().collect_rollouts(self._held, callback, *arguments, **named)
        self._imitation = imitation = self._imitation or _Imitation(self.policy, env)
        callback.on_rollout_start()
        for _ in range(-(-BATCH // env.num_envs)):
            actions = imitation.decide(
                self._last_obs, self.num_timesteps < LED * self.imitation_steps
            )
            self._last_obs, rewards, dones, infos = self._held.fly(actions)
            self._last_episode_starts = dones
            self.num_timesteps += env.num_envs
            imitation.teacher.forget(dones)
            self._update_info_buffer(infos, dones)
            callback.update_locals({"rewards": rewards, "dones": dones, "infos": infos})
            if not callback.on_step():
                return False
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """Learn from what was just flown."""
        if self._imitation is None:
            return super().train()
        left = max(1 - self.num_timesteps / self.imitation_steps, 0.0)
        self.policy.optimizer.param_groups[0]["lr"] = IMITATION_RATE * left
        for _ in range(2 * max(self.n_envs // BATCH, 1)):
            self.logger.record_mean("train/divergence", self._imitation.learn())
        return None

    def _update_learning_rate(self, optimizers: Any) -> None:
        span = max(self._total_timesteps - self.imitation_steps, 1)
        left = max(1 - (self.num_timesteps - self.imitation_steps) / span, 0.0)
        actor, critic = self.policy.optimizer.param_groups
        actor["lr"] = self.lr_schedule(left) * left * (left < 1 - WARM_UP)
        critic["lr"] = CRITIC_RATE * (0.2 + left)
        self.logger.record("train/learning_rate", actor["lr"])


class _HeldSteps:
    """Steps a `VecEnv` HOLD times with each action. The reward becomes the time that is lost.

    That is the time taken, less what the progress would take at cruising speed. So the reward has
    the same size for every vehicle, and arriving needs no prize: it ends the loss.
    """

    def __init__(self, model: FanPPO, env: Any) -> None:
        self._model, self._env, self.num_envs = model, env, env.num_envs
        fans = [make_fan(fleet.settings.shield, fleet.settings.dt) for fleet in env.fleets]
        self._fans, self._heads = fans, Heads(env.fleets)
        counts = [fleet.count for fleet in env.fleets]
        self._splits = np.cumsum(counts)[:-1]
        self._strides = np.repeat([fan.cruise * fan.dt for fan in fans], counts)

    def step(self, actions: Array) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        """`fly`, for PPO. It learns several times as fast from the best rays as from all."""
        observations, rewards, ended, infos = self.fly(actions)
        return self.shortlist(observations), rewards, ended, infos

    @torch.no_grad()
    def shortlist(self, observations: Array) -> Array:
        """See `FanPolicy.shortlist`."""
        policy = self._model.policy
        return policy.shortlist(torch.as_tensor(observations, device=policy.device)).cpu().numpy()

    def fly(self, actions: Array) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        """As a `VecEnv`'s step. Only the last of the env's steps makes an observation."""
        ended, gains, lasts = np.zeros(self.num_envs, bool), np.zeros(self.num_envs), {}
        for left in reversed(range(HOLD)):  # A new episode waits at its start for a decision.
            observations, rewards, dones, infos = self._step(actions * ~ended[:, None], not left)
            metres = rewards + STEP_COST
            for member in np.flatnonzero(dones & ~ended).tolist():
                lasts[member] = infos[member]
                metres[member] -= SUCCESS_REWARD * infos[member]["is_success"]
            gains += (metres / self._strides - 1) * ~ended
            ended |= dones
        self._model.num_timesteps += (HOLD - 1) * self.num_envs
        infos = [lasts.get(member, info) for member, info in enumerate(infos)]
        return observations, (gains * 0.1 / HOLD).astype(np.float32), ended, infos

    def _step(self, actions: Array, observed: bool) -> Any:
        """One env step, with the actions flown as a `Navigator` flies them."""
        fleets, asked = self._env.fleets, []
        parts = self._fans, self._heads.read(), np.split(actions, self._splits)
        for fan, heads, own in zip(*parts, strict=True):
            asked.append(sharpen(fan, heads[:, 1], own * fan.speeds) / fan.speeds)
        try:
            for fleet in fleets:
                fleet.observed = observed
            return self._env.step(np.vstack(asked))
        finally:
            for fleet in fleets:
                fleet.observed = True


class _Imitation:
    """The latest observations, with the logarithm of the teacher's share for each ray."""

    def __init__(self, policy: FanPolicy, env: Any) -> None:
        self.teacher, self._policy, self._count = Teacher(env.fleets), policy, 0
        size = max(MEMORY, env.num_envs)
        self._seen, self._taught = torch.empty(size, FAN_SIZE), torch.empty(size, RAYS)

    def decide(self, observations: Array, led: bool) -> Array:
        """Keep the observations, and give the policy's actions, or if `led` the teacher's."""
        seen, device = torch.as_tensor(observations), self._policy.device
        taught = (torch.from_numpy(self.teacher.values(observations)) / TEMPERATURE).log_softmax(1)
        rows = (self._count + torch.arange(len(seen))) % len(self._seen)
        self._seen[rows], self._taught[rows], self._count = seen, taught, self._count + len(seen)
        with torch.no_grad():
            choice = self._policy.get_distribution(seen.to(device))
            choice.log_shares = taught.to(device) if led else choice.log_shares
            return self._policy.unscale_action(choice.get_actions(True).cpu().numpy())

    def learn(self) -> float:
        """Take one step of the optimiser. Returns the policy's divergence from the teacher."""
        rows, policy = torch.randint(min(self._count, len(self._seen)), (BATCH,)), self._policy
        choice = policy.get_distribution(self._seen[rows].to(policy.device))
        own, taught = choice.log_shares, self._taught[rows].to(policy.device)
        # The first divergence is least for the rays that are best on average, over all the worlds
        # that look alike. The second keeps a ray that the policy has ruled out from being lost.
        regret = (own.exp() * (own - taught)).sum(1).mean()
        coverage = (taught.exp() * (taught - own)).sum(1).mean()
        chosen, speed = choice.along(own.argmax(1))
        error = (speed - chosen[:, STOP].log() - speed_change(chosen)).square().mean()
        policy.optimizer.zero_grad()
        (regret + 0.1 * coverage + 3 * error).backward()
        policy.optimizer.step()
        return regret.item()
