"""Train and fine-tune models with PyTorch Lightning. This package needs the `train` extra."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from spread_zoo.errors import require

require("train", "pytorch_lightning", "torchmetrics")

from spread_zoo.training.data.dit_data import ArrayData, FrontData  # noqa: E402
from spread_zoo.training.data.family_data import FamilyData  # noqa: E402
from spread_zoo.training.data.run_data import RunData  # noqa: E402
from spread_zoo.training.data.task_run_data import TaskRunData  # noqa: E402
from spread_zoo.training.finetuning import finetune  # noqa: E402
from spread_zoo.training.modules.generative import DiTModule  # noqa: E402
from spread_zoo.training.modules.inverse import DDPMModule, VAEModule  # noqa: E402
from spread_zoo.training.modules.variants import VariantModule  # noqa: E402

if TYPE_CHECKING:
    from spread_zoo.kinds.general.data import ContextData
    from spread_zoo.kinds.general.module import GeneralModule
    from spread_zoo.kinds.general_dit.data import TrialData
    from spread_zoo.kinds.general_dit.module import GeneralDiTModule

# These classes import this package themselves, so they are loaded on first use.
_LAZY = {
    "ContextData": "spread_zoo.kinds.general.data",
    "GeneralModule": "spread_zoo.kinds.general.module",
    "GeneralDiTModule": "spread_zoo.kinds.general_dit.module",
    "TrialData": "spread_zoo.kinds.general_dit.data",
}
__all__ = [
    "ArrayData",
    "ContextData",
    "DDPMModule",
    "DiTModule",
    "FamilyData",
    "FrontData",
    "GeneralDiTModule",
    "GeneralModule",
    "RunData",
    "TaskRunData",
    "TrialData",
    "VAEModule",
    "VariantModule",
    "finetune",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = resolve_name(f"{_LAZY[name]}:{name}")
    found.__module__ = __name__  # so that `fit` records the public path, which run folders and configs rely on
    return found


def __dir__() -> list[str]:
    return __all__
