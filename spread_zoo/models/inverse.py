"""PMT-MOBO's inverse models, which generate designs for a task and a preference among the objectives."""

import torch
from torch import Tensor

from spread_zoo.diffusion.schedulers import DDPM, SchedulerConfig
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

    def generate(self, condition: Tensor, generator: torch.Generator) -> Tensor:
        z = normal((len(condition), self.architecture["latent"]), generator, condition)
        return self.decoder(torch.cat([z, condition], 1))


class ConditionalDDPM(Denoiser):
    kind = "ddpm"
    scheduler_config = DDPM

    def __init__(
        self, n_var: int, n_condition: int, width: int = 128, depth: int = 4, scheduler_config: SchedulerConfig = DDPM
    ) -> None:
        super().__init__(n_var=n_var, n_condition=n_condition, width=width, depth=depth)
        self.scheduler_config = scheduler_config
        self.layers = mlp(n_var + TIME_FEATURES + n_condition, *[width] * depth, n_var)
        self.interface = {
            "layers.0": (1, ("n_var", TIME_FEATURES, "n_condition")),
            f"layers.{2 * depth}": (0, ("n_var",)),
        }

    def forward(self, noisy: Tensor, t: Tensor, condition: Tensor) -> Tensor:
        return self.layers(torch.cat([noisy, time_features(t, TIME_FEATURES).expand(len(noisy), -1), condition], 1))
