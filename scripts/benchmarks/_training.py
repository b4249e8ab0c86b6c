"""Training from scratch, in this process."""

from typing import Any

from pytorch_lightning import Trainer

from spread_zoo.training import DiTModule, FrontData
from spread_zoo.training.quiet import quietly

PLAIN = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)


def from_scratch(problems: list[Any], steps: int, width: int, **data: Any) -> Any:
    module = DiTModule(width)
    with quietly():
        Trainer(max_steps=steps, gradient_clip_val=1.0, **PLAIN).fit(
            module, FrontData(problems, validate=False, **data)
        )
    return module.to_pretrained()
