"""Training with Lightning. Needs the `train` extra."""

from spread_zoo.errors import require

require("train", "pytorch_lightning", "torchmetrics")

from spread_zoo.training.array_data import ArrayData  # noqa: E402
from spread_zoo.training.context_data import ContextData  # noqa: E402
from spread_zoo.training.family_data import FamilyData  # noqa: E402
from spread_zoo.training.finetuning import finetune  # noqa: E402
from spread_zoo.training.front_data import FrontData  # noqa: E402
from spread_zoo.training.general import GeneralModule  # noqa: E402
from spread_zoo.training.general_dit import GeneralDiTModule  # noqa: E402
from spread_zoo.training.modules import DDPMModule, DiTModule, VAEModule  # noqa: E402
from spread_zoo.training.run_data import RunData  # noqa: E402
from spread_zoo.training.task_run_data import TaskRunData  # noqa: E402
from spread_zoo.training.trial_data import TrialData  # noqa: E402
from spread_zoo.training.variants import VariantModule  # noqa: E402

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
