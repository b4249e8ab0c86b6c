"""The LightningModule of `general-dit`."""

import torch
from torch import Tensor

from spread_zoo.kinds.general_dit.data import Examples, TrialData
from spread_zoo.kinds.general_dit.network import TrialContext
from spread_zoo.kinds.general_dit.weights import GeneralDiT, TrialTarget
from spread_zoo.kinds.on_policy import OnPolicyModule
from spread_zoo.training.data.base import seed_of
from spread_zoo.training.distributed.stopping import at_own_pace

LOSS_WEIGHTS = {"belief": 1.0, "denoising": 0.3, "choice": 1.0}  # the keys are logged, as val_belief and so on


class GeneralDiTModule(OnPolicyModule):
    """Trains a DiT-MOO for problems of any size, on `TrialData`.

    Args:
        width: The size of a token.
        depth: The number of transformer blocks.
        heads: The number of attention heads.
        lr: The peak learning rate.
    """

    VALIDATION = (
        "On unseen problems, the loss measures how well it predicts the best step and ranks candidates. The gain is "
        "what its chosen candidates gained in one step, divided by what the local Gaussian processes' steps gained."
    )
    data_classes = (TrialData,)
    network_class = GeneralDiT
    network: GeneralDiT

    def __init__(self, width: int = 32, depth: int = 2, heads: int = 2, lr: float = 3e-3) -> None:
        super().__init__(lr, width=width, depth=depth, heads=heads)

    def on_train_epoch_start(self) -> None:
        self._tick()
        with at_own_pace(self.trainer):
            self.data.refresh(self.network.in_numpy(), self.current_epoch, self.global_rank, self.trainer.world_size)
        self._clock = 0.0  # the time to make data does not count as training time
        self._tick()
        self._tally["costs"] = self._sum_over_ranks(self.data.costs)

    def on_fit_end(self) -> None:
        """Take the data's costs from the tally, because a resumed run with nothing left to do has read no data."""
        self.data.record |= self._tally.get("costs", {})

    def _losses(self, examples: Examples, seed: int) -> dict[str, Tensor]:
        parts, split = [part.to(self.device) for part in examples], len(TrialContext._fields)
        generator = torch.Generator(self.device).manual_seed(seed)
        losses = self.network.losses(TrialContext(*parts[:split]), TrialTarget(*parts[split:]), generator)
        return losses | {"loss": torch.stack([weight * losses[name] for name, weight in LOSS_WEIGHTS.items()]).sum()}

    def training_step(self, batch: tuple[Tensor], batch_idx: int) -> Tensor:
        seed = seed_of(self.data.seed, self.global_step, self.global_rank)
        return self._log_loss(self._losses(self.data.batch(batch[0]), seed)["loss"], batch_idx)

    def validation_step(self, batch: Tensor, batch_idx: int) -> None:
        parts = self.data.held_out_batches()
        if not parts:  # Lightning's sanity check runs before there is any data
            return
        results = [self._losses(part, self.data.seed) for part in parts]
        sizes = torch.tensor([float(len(part[0])) for part in parts], device=self.device)
        sums = (torch.stack([torch.stack(list(result.values())) for result in results]).T * sizes).sum(1)
        means = dict(zip(results[0], self.trainer.strategy.reduce(sums / sizes.sum()).tolist(), strict=True))
        scores = {"val_loss": means["loss"], "val_gain": means["gain"] / max(means["gp_gain"], 1e-9)}
        self.log_dict(scores, prog_bar=True, batch_size=1, sync_dist=True)
        self.log_dict({f"val_{name}": means[name] for name in LOSS_WEIGHTS}, batch_size=1, sync_dist=True)
        self._tally["scores"] = scores
