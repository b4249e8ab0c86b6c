"""The run folder of `spread-zoo fit`, which holds its settings, its logs, and what a stopped run resumes from."""

import inspect
import json
import shutil
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Trainer

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.files import replacing


@dataclass
class RunFolder:
    out: Path  # the checkpoint's folder
    resumable: bool  # whether this run reads and writes `last`

    @property
    def path(self) -> Path:
        return self.out / "run"

    @property
    def last(self) -> Path:
        return self.path / "last.ckpt"

    def settings(self) -> dict[str, Any]:
        """Return the settings of the last run in this folder, which are empty if there was none."""
        path = self.path / "settings.json"
        return json.loads(path.read_bytes()) if path.exists() else {}

    def record_settings(self, settings: dict[str, Any], classes: dict[str, type], writes: bool) -> None:
        """Store the settings, and refuse a folder that holds the progress of a different run.

        Args:
            classes: The classes under the keys "model" and "data". A setting that was not stored had their default.
        """
        if earlier := self.settings():
            for key, kind in classes.items():
                defaults = {name: given.default for name, given in inspect.signature(kind).parameters.items()}
                for name in settings[key].get("init_args", {}).keys() & defaults.keys():
                    earlier.get(key, {}).get("init_args", {}).setdefault(name, defaults[name])
            changed = [key for key in ("model", "data", "averaging") if earlier.get(key) != settings[key]]
            if changed and self.last.exists():
                raise SpreadZooError(
                    f"{self.path} holds a run with other {changed[0]} settings. Delete it, or change --out."
                )
            if "data" in changed and writes:
                shutil.rmtree(self.path / "data", ignore_errors=True)
        if writes:
            with replacing(self.path / "settings.json") as draft:
                draft.write_text(json.dumps(settings, indent=1))

    def resume_point(self, trainer: Trainer) -> Path | None:
        """Return the file that the training resumes from, if there is one."""
        if not (self.resumable and self.last.exists()):
            return None
        if not zipfile.is_zipfile(self.last):
            raise SpreadZooError(f"{self.last} is cut short or damaged. Copy it again, or delete it to start anew.")
        stored = self._read()
        limits = {
            "epochs": (stored["epoch"] + 1, trainer.max_epochs),
            "steps": (stored["global_step"], trainer.max_steps),
        }
        for unit, (done, limit) in limits.items():
            if limit is not None and 0 <= limit < done:
                raise SpreadZooError(
                    f"{self.path} holds a run of {done:,} {unit}, more than the {limit:,} that you ask for. "
                    f"Raise --trainer.max_{unit}, or change --out."
                )
        if trainer.is_global_zero:
            print(f"Resuming from {self.last}", file=sys.stderr)
        return self.last

    def _read(self) -> dict[str, Any]:
        return torch.load(self.last, map_location="cpu", weights_only=True)

    def export(self, trainer: Trainer, interrupted: bool) -> None:
        """Write the checkpoint. An interrupted run writes none, because it can resume from the run folder."""
        if not trainer.is_global_zero:
            return
        if trainer.fast_dev_run:  # type: ignore[attr-defined]
            print("Nothing was saved, because of fast_dev_run.", file=sys.stderr)
        elif interrupted:
            advice = f" Run the same command again to resume from {self.path}" if self.resumable else ""
            print(f"Stopped.{advice}", file=sys.stderr)
        else:
            module: Any = trainer.lightning_module
            if not module.has_trained and self.resumable and self.last.exists():
                module.load_state_dict(self._read()["state_dict"])  # Lightning has loaded the weights before averaging
                limit = "--patience or the Trainer's limits" if trainer.should_stop else "the Trainer's limits"
                print(f"This run had already finished. To train on, raise {limit}.", file=sys.stderr)
            module.to_pretrained().save_pretrained(self.out)
            print(f"Saved {self.out}", file=sys.stderr)
