"""The policy for `observation="fan"`. Saved models name this module and its class."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn

from fastrack_gym.env import fan_channels as channels
from fastrack_gym.env.fan import FAN_SIZE, SUMMARY, fan_space
from fastrack_gym.env.fan_channels import ACTION, CHANNELS, FEATURES, ROOM, STOP
from fastrack_gym.env.fan_rays import RAYS
from fastrack_gym.training.recipe import SHORTLIST
from shields.arrays import Array

SHARPNESS = 4.0  # Scores are scaled by this, so that small weights can single out one ray of many.
CRAMPED, VETO = 0.04, 1e4  # In flight, a score loses VETO for each unit of ROOM under CRAMPED.
DRAWS = 12  # Rays from which the gradient of the softmax's denominator is estimated.
CHUNK = 64  # Observations that are scored together. Their layers fit in a processor's cache.
# About the mean and the spread of the channels that are not near 0.5 ± 0.3, on rays worth flying.
_TYPICAL = {
    channels.PACE: (0.7, 0.5),
    channels.OFF_GOAL: (0.15, 0.2),
    channels.OFF_CHOICE: (0.15, 0.2),
    channels.TURN: (0.1, 0.15),
    channels.VISITED: (0.0, 0.2),
    channels.LEFT: (0.0, 1.0),
    channels.RISE: (0.0, 0.4),
}


class FanPolicy(ActorCriticPolicy):
    """Scores every ray of the fan with one small network, and flies along the best.

    A second network scales the speed from which the plan could stop on that ray. While it explores,
    the ray is drawn from a softmax of the scores, and the speed from a log-normal distribution.
    It suits PPO, A2C and other on-policy algorithms: `PPO(FanPolicy, env)`.

    Args:
        net_arch: The widths of the scoring network's layers.
        log_std_init: Of the logarithm of the speed.
        optimizer_class, optimizer_kwargs: As for any policy of Stable-Baselines3.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Any,
        net_arch: Sequence[int] = (24, 16),
        log_std_init: float = -2.0,
        use_sde: bool = False,
        optimizer_class: Any = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
    ) -> None:
        if observation_space != fan_space() or action_space != spaces.Box(-1, 1, (3,)):
            raise ValueError(
                "FanPolicy needs the spaces of an env with observation='fan', without a wrapper "
                f"that changes them, not {observation_space} and {action_space}"
            )
        if use_sde or isinstance(net_arch, dict) or not net_arch:
            raise ValueError("FanPolicy takes no use_sde, and its net_arch is a list of widths")
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            list(net_arch),
            log_std_init=log_std_init,
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
        )
        self._squash_output = True  # So that `unscale_action` is used, and no axis is clipped.

    def _build(self, lr_schedule: Any) -> None:
        widths = [FEATURES, *self.net_arch]
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(widths))
        self.context = nn.Linear(SUMMARY, widths[1], bias=False)
        self.score = nn.Linear(widths[-1], 1, bias=False)
        self.speed = _perceptron(FEATURES + SUMMARY, 32)
        self.critic = _perceptron(2 * FEATURES + SUMMARY, 64, 64)
        self.log_std = nn.Parameter(torch.tensor(float(self.log_std_init)))
        typical = torch.tensor([_TYPICAL.get(channel, (0.5, 0.3)) for channel in range(FEATURES)])
        self.register_buffer("centres", typical[:, 0].clone())
        self.register_buffer("scales", 1 / typical[:, 1])
        with torch.no_grad():
            self.score.weight *= 0.3
            self.speed[-1].weight *= 0.1
        options = {"lr": lr_schedule(1)} | self.optimizer_kwargs
        actor = [value for name, value in self.named_parameters() if "critic" not in name]
        groups = [{"params": actor}, {"params": list(self.critic.parameters())}]
        self.optimizer = self.optimizer_class(groups, **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        names = ["observation_space", "action_space", "lr_schedule", "net_arch", "log_std_init"]
        every = super()._get_constructor_parameters()
        return {name: every[name] for name in (*names, "optimizer_class", "optimizer_kwargs")}

    def scores(self, features: Tensor, summary: Tensor) -> Tensor:
        """(batch, rays), from (batch, FEATURES, rays) and (batch, SUMMARY)."""
        hidden, count = features, len(features)
        for layer in self.layers:
            weights, bias = layer.weight, layer.bias
            if hidden is features:  # Standardising the weights is cheaper than the features.
                weights = weights * self.scales
                bias = bias - weights @ self.centres + self.context(2 * summary - 1)
            hidden = torch.baddbmm(bias[..., None], weights.expand(count, -1, -1), hidden).relu_()
        return torch.bmm((SHARPNESS * self.score.weight).expand(count, -1, -1), hidden)[:, 0]

    def standardise(self, summary: Tensor, *features: Tensor) -> Tensor:
        """The input of `speed` or `critic`, from the summary and some (batch, FEATURES)."""
        parts = [(part - self.centres) * self.scales for part in features]
        return torch.cat([*parts, 2 * summary - 1], 1)

    def get_distribution(self, obs: Tensor) -> "RayDistribution":
        """Over actions, for a batch of observations."""
        return RayDistribution(self, obs.float())

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and the actions' log probabilities."""
        choice = self.get_distribution(obs)
        actions = choice.get_actions(deterministic)
        return actions, self._values(choice), choice.log_prob(actions)

    def evaluate_actions(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Values, the actions' log probabilities, and entropies."""
        kind = SampledRayDistribution if obs.shape[1] == FAN_SIZE else RayDistribution
        choice = kind(self, obs.float())
        return self._values(choice), choice.log_prob(actions), choice.entropy()

    def predict_values(self, obs: Tensor) -> Tensor:
        """(batch, 1)."""
        return self._values(self.get_distribution(obs))

    def shortlist(self, obs: Tensor) -> Tensor:
        """The observations with only their SHORTLIST best rays. The policy takes those too."""
        choice = self.get_distribution(obs)
        return torch.cat([choice.shortlisted().flatten(1), choice.summary], 1)

    def unscale_action(self, scaled_action: Array) -> Array:
        """Bring an action within its limits. To clip each axis alone would turn it off its ray."""
        return scaled_action / np.maximum(np.abs(scaled_action).max(axis=-1, keepdims=True), 1)

    def _predict(self, observation: Tensor, deterministic: bool = False) -> Tensor:
        choice = self.get_distribution(observation)
        if deterministic:  # With no chance to move it on, the plan would push at a face for ever.
            choice.log_shares = choice.log_shares - VETO * (CRAMPED - choice.table[:, ROOM]).relu()
        return choice.get_actions(deterministic)

    def _values(self, choice: "RayDistribution") -> Tensor:
        likeliest = choice.along(choice.log_shares.argmax(1))[0][:, :FEATURES]
        mean = choice.shortlisted()[:, :FEATURES].mean(2)
        return self.critic(self.standardise(choice.summary, likeliest, mean))


class RayDistribution:
    """A softmax over the rays, and a log-normal speed along the one that is drawn.

    Attributes:
        table: (batch, CHANNELS, rays).
        summary: (batch, SUMMARY).
        log_shares: (batch, rays): the logarithm of each ray's probability.
    """

    def __init__(self, policy: FanPolicy, observations: Tensor) -> None:
        self._policy, self.summary = policy, observations[:, -SUMMARY:]
        self.table = observations[:, :-SUMMARY].unflatten(1, (CHANNELS, -1))
        self.log_shares = self._scores().log_softmax(1)

    def _scores(self) -> Tensor:
        count = CHUNK * RAYS // self.table.shape[2]
        parts = zip(self.table[:, :FEATURES].split(count), self.summary.split(count), strict=True)
        return torch.cat([self._policy.scores(*part) for part in parts])

    def _log_share(self, rays: Tensor) -> Tensor:
        return self.log_shares.gather(1, rays[:, None])[:, 0]

    def _draw(self, count: int) -> Tensor:
        """(batch, count): rays, by systematic sampling."""
        below = self.log_shares.detach().exp().cumsum(1)
        marks = torch.arange(count, device=below.device) + torch.rand_like(below[:, :1])
        rays = torch.searchsorted(below, marks / count * below[:, -1:])
        return rays.clamp_(max=below.shape[1] - 1)

    def shortlisted(self) -> Tensor:
        """(batch, CHANNELS, SHORTLIST): the table's likeliest rays."""
        if self.table.shape[2] == SHORTLIST:
            return self.table
        rays = self.log_shares.topk(SHORTLIST, sorted=False).indices
        return self.table.gather(2, rays[:, None].expand(-1, CHANNELS, -1))

    def along(self, rays: Tensor) -> tuple[Tensor, Tensor]:
        """One ray's channels for each observation, and the logarithm of its likeliest speed."""
        chosen, policy = self.table[torch.arange(len(rays)), :, rays], self._policy
        change = policy.speed(policy.standardise(self.summary, chosen[:, :FEATURES]))[:, 0]
        return chosen, chosen[:, STOP].log() + change

    def get_actions(self, deterministic: bool = False) -> Tensor:
        """(batch, 3): drawn, or the likeliest. They may pass the limits: see `unscale_action`."""
        rays = self.log_shares.argmax(1) if deterministic else self._draw(1)[:, 0]
        chosen, speed = self.along(rays)
        if not deterministic:
            speed = speed + torch.randn_like(speed) * self._policy.log_std.exp()
        return chosen[:, ACTION:] * speed.exp()[:, None]

    def log_prob(self, actions: Tensor) -> Tensor:
        """(batch,): of the ray that is nearest to each action, and of its speed's logarithm."""
        sizes, log_std = actions.abs().amax(1).clamp(min=1e-9), self._policy.log_std
        misses = self.table[:, ACTION:] - (actions / sizes[:, None])[..., None]
        rays = misses.square().sum(1).argmin(1)
        surprise = (sizes.log() - self.along(rays)[1]) / log_std.exp()
        speed = -(surprise**2 + math.log(math.tau)) / 2 - log_std
        return self._log_share(rays) + speed

    def entropy(self) -> Tensor:
        """(batch,): of the ray, and of its speed's logarithm."""
        speed = self._policy.log_std + math.log(math.tau * math.e) / 2
        return speed - (self.log_shares.exp() * self.log_shares).sum(1)


class SampledRayDistribution(RayDistribution):
    """The same values, with unbiased estimates of their gradients, in half the time.

    Each is a mean over the softmax, so a few drawn rays stand for all in the backward pass.
    """

    def __init__(self, policy: FanPolicy, observations: Tensor) -> None:
        with torch.no_grad():
            super().__init__(policy, observations)
        drawn = self._draw(DRAWS)
        self._slopes, self._logs = self._slopes_of(drawn), self.log_shares.gather(1, drawn)

    def _slopes_of(self, rays: Tensor) -> Tensor:
        """Zeros that have the gradients of these rays' scores."""
        features = self.table.gather(2, rays[:, None].expand(-1, FEATURES, -1))
        scores = self._policy.scores(features, self.summary)
        return scores - scores.detach()

    def _log_share(self, rays: Tensor) -> Tensor:
        return (
            super()._log_share(rays) + self._slopes_of(rays[:, None])[:, 0] - self._slopes.mean(1)
        )

    def entropy(self) -> Tensor:
        """As for the exact distribution."""
        mean = (self.log_shares.exp() * self.log_shares).sum(1, keepdim=True)
        return super().entropy() - ((self._logs - mean) * self._slopes).mean(1)


def _perceptron(*widths: int) -> nn.Sequential:
    hidden = [part for pair in pairwise(widths) for part in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*hidden, nn.Linear(widths[-1], 1))
