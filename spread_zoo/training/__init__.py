"""Training with Lightning. Needs the `train` extra."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from spread_zoo.errors import require

require("train", "pytorch_lightning", "torchmetrics")

from spread_zoo.training.data.array_data import ArrayData  # noqa: E402
from spread_zoo.training.data.family_data import FamilyData  # noqa: E402
from spread_zoo.training.data.front_data import FrontData  # noqa: E402
from spread_zoo.training.data.run_data import RunData  # noqa: E402
from spread_zoo.training.data.task_run_data import TaskRunData  # noqa: E402
from spread_zoo.training.finetuning import finetune  # noqa: E402
from spread_zoo.training.modules.generative import DDPMModule, DiTModule, VAEModule  # noqa: E402
from spread_zoo.training.modules.variants import VariantModule  # noqa: E402

if TYPE_CHECKING:
    from spread_zoo.kinds.general.data import ContextData
    from spread_zoo.kinds.general.module import GeneralModule
    from spread_zoo.kinds.general_dit.data import TrialData
    from spread_zoo.kinds.general_dit.module import GeneralDiTModule

# These build on this package, so they are imported on first use.
_OF_KINDS = {
    "ContextData": "general.data",
    "GeneralModule": "general.module",
    "GeneralDiTModule": "general_dit.module",
    "TrialData": "general_dit.data",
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
    if name not in _OF_KINDS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return resolve_name(f"spread_zoo.kinds.{_OF_KINDS[name]}:{name}")


def __dir__() -> list[str]:
    return __all__
