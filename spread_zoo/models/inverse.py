"""PMT-MOBO's inverse models, which generate designs for a task and a preference among the objectives."""

from typing import Any

import torch
from torch import Tensor

from spread_zoo.diffusion.schedulers import DDPM, SchedulerConfig
from spread_zoo.errors import SpreadZooError
from spread_zoo.models.denoiser import Denoiser
from spread_zoo.models.layers import GenerativeNetwork, mlp, normal, time_features

TIME_FEATURES = 8
KL_WEIGHT = 1e-3  # a higher weight keeps the VAE's latent space closer to its prior, but blurs the designs


class ConditionalVAE(GenerativeNetwork):
    kind = "vae"

    def __init__(self, n_var: int, n_condition: int, width: int = 128, depth: int = 3, latent: int = 2) -> None:
        super().__init__(n_var=n_var, n_condition=n_condition, width=width, depth=depth, latent=latent)
        self.encoder = mlp(n_var + n_condition, width, width, 2 * latent)
        self.decoder = mlp(latent + n_condition, *[width] * depth, n_var)
        self.interface = {
            "encoder.0": (1, ("n_var", "n_condition")),
            "decoder.0": (1, ("latent", "n_condition")),
            f"decoder.{2 * depth}": (0, ("n_var",)),
        }

    def loss(self, clean: Tensor, condition: Tensor, generator: torch.Generator) -> Tensor:
        mean, log_variance = self.encoder(torch.cat([clean, condition], 1)).float().chunk(2, 1)
        z = mean + (log_variance / 2).exp() * normal(mean.shape, generator, mean)
        error = (self.decoder(torch.cat([z.to(clean), condition], 1)).float() - clean) ** 2
        divergence = (mean**2 + log_variance.exp() - 1 - log_variance).sum(1) / 2
        return error.mean() + KL_WEIGHT * divergence.mean()

    @property
    def noise_size(self) -> int:
        return self.architecture["latent"]

    def decode(self, noise: Tensor, condition: Tensor) -> Tensor:
        return self.decoder(torch.cat([noise, condition], 1))


class ConditionalDDPM(Denoiser):
    kind = "ddpm"
    scheduler_config = DDPM

    def __init__(
        self, n_var: int, n_condition: int, width: int = 128, depth: int = 4, scheduler_config: SchedulerConfig = DDPM
    ) -> None:
        super().__init__(n_var=n_var, n_condition=n_condition, width=width, depth=depth)
        self.scheduler_config = scheduler_config
        self.layers = mlp(n_var + TIME_FEATURES + n_condition, *[width] * depth, n_var)
        if scheduler_config != DDPM:  # `solve_family` uses `DDPM`, and its examples have a single mode
            # With torch's smaller default weights, the network ignores the noise for long, and so blends the modes.
            for weight in list(self.layers.parameters())[:-2:2]:
                torch.nn.init.kaiming_normal_(weight)
        self.interface = {
            "layers.0": (1, ("n_var", TIME_FEATURES, "n_condition")),
            f"layers.{2 * depth}": (0, ("n_var",)),
        }

    def forward(self, noisy: Tensor, t: Tensor, condition: Tensor) -> Tensor:
        return self.layers(torch.cat([noisy, time_features(t, TIME_FEATURES).expand(len(noisy), -1), condition], 1))


class UsersDenoiser(Denoiser):
    """A conditional DDPM whose network is the user's: `inner(n_var, n_condition)(x, t, condition)`."""

    kind = "ddpm"

    def __init__(self, inner: type, n_var: int, n_condition: int, scheduler_config: SchedulerConfig) -> None:
        super().__init__(n_var=n_var, n_condition=n_condition)
        self.scheduler_config, self.interface = scheduler_config, {}
        self.check(inner)
        self.inner = inner(n_var, n_condition)

    @staticmethod
    def check(given: object) -> None:
        if not (isinstance(given, type) and issubclass(given, torch.nn.Module)):
            raise SpreadZooError(f"network must be a subclass of torch.nn.Module, not {given!r:.60}. Pass the class.")

    def forward(self, noisy: Tensor, t: Tensor, condition: Tensor) -> Tensor:
        clean = self.inner(noisy, t.expand(len(noisy), 1), condition.expand(len(noisy), -1))
        if (shape := getattr(clean, "shape", None)) != noisy.shape:
            name, found = type(self.inner).__name__, type(clean).__name__ if shape is None else tuple(shape)
            raise SpreadZooError(f"{name} must return a tensor shaped like x, {tuple(noisy.shape)}, not {found}.")
        return clean


def build_network(kind: type, architecture: dict[str, int], scheduler: SchedulerConfig | None) -> Any:
    """Build a stored network. Without a `width`, its class is a user's plain module, which has to be wrapped."""
    arguments: dict[str, Any] = architecture | ({"scheduler_config": scheduler} if scheduler else {})
    return kind(**arguments) if "width" in architecture else UsersDenoiser(kind, **arguments)
