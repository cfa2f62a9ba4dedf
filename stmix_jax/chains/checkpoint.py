"""Checkpoints: the runs of a fit as one .npz file of plain arrays, written atomically."""

import hashlib
import json
import os
import time
import zipfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.income_data import IncomeData
from ..errors import InputError, warn
from ..files import replacing
from ..model.hyperparameters import Priors
from ..model.options import FORMAT_1_EXTENDED, PRESETS, Model
from ..result.settings import Settings
from .job import Job
from .run import Run, joined
from .stored_run import DRAW_GROUPS, group_of, position_arrays, prefixed, run_from_arrays

FORMAT_VERSION = 2
_UNREADABLE = OSError, EOFError, LookupError, RuntimeError, TypeError, ValueError, zipfile.BadZipFile
_LEAST_INTERVAL = 5.0
_MOST_TIME_SHARE = 0.05


def _options(model: Model, priors: Priors, settings: Settings) -> dict[str, object]:
    """The number of draws is left out, since it may differ."""
    options = asdict(model) | asdict(priors) | asdict(settings)
    return {name: value for name, value in options.items() if name != "draws"}


def _identity(job: Job) -> dict[str, object]:
    """What must be the same to go on."""
    # float32 hides the last digits, in which the formula's functions differ between machines.
    values = np.nan_to_num(job.design.values).astype("<f4")
    formula = [hashlib.sha256(values.tobytes()).hexdigest(), *job.design.spline.tolist()]
    return {"data": job.data.fingerprint(), "formula": formula} | _options(
        job.model, job.priors, job.settings
    )


def _first_version(path: object) -> int:
    """The format in which a fit was begun; the current one unless the path holds a checkpoint."""
    try:
        with Path(str(path)).expanduser().open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
            header = json.loads(str(stored["header"]))
        return int(header.get("begun_in", header["format_version"]))
    except _UNREADABLE:
        return FORMAT_VERSION


def as_begun(path: object, data: IncomeData, model: Model, settings: Settings) -> tuple[Model, Settings]:
    """What a call meant in the release that began this checkpoint, so that the same call resumes it."""
    if path is None or _first_version(path) > 1:
        return model, settings
    if model == PRESETS["extended"]:
        model = FORMAT_1_EXTENDED
    if data.known_means is not None:
        model = replace(model, tail="pareto")
    return model, replace(settings, until="parameters")


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], job: Job) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"checkpoint={path!r} is not usable. Give a file name, such as 'fit.checkpoint'."
            )
        self.path = Path(path).expanduser()
        if self.path.is_dir() or not self.path.parent.is_dir() or not os.access(self.path.parent, os.W_OK):
            raise InputError(
                f"Cannot write the checkpoint {path}. Give a file name in an existing, writable folder."
            )
        self._identity = _identity(job)
        self._sampler, self._problems = job.sampler, [problem for problem, _ in job.parts]
        self._begun_in = _first_version(path)
        self._due = 0.0
        self._failing = False

    def read(self) -> tuple[list[Run], int] | None:
        """The runs and the number of draws that they were heading for; None if there is no file yet."""
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
                header = json.loads(str(stored["header"]))
                self._check(header)
                parts = [group_of(stored, f"part{part}") for part in range(len(self._problems))]
            runs = [
                run_from_arrays(
                    self._sampler, problem, part, *(group_of(part, group) for group in DRAW_GROUPS)
                )
                for problem, part in zip(self._problems, parts, strict=True)
            ]
            return runs, int(header["target"])
        except InputError:
            raise
        except _UNREADABLE as error:
            raise InputError(
                f"{self.path} is truncated, damaged or no checkpoint ({type(error).__name__}). "
                "Delete it or give another path to start anew."
            ) from error

    def _check(self, header: dict[str, Any]) -> None:
        if (version := header["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has checkpoint format {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade stmix-jax."
            )
        # An option that is newer than the file was at its default.
        stored = _options(Model(), Priors(), Settings()) | header["identity"]
        if version == 1:
            stored["tail"] = self._identity["tail"]
        differing = [name for name in self._identity | stored if self._identity.get(name) != stored.get(name)]
        if differing:
            raise InputError(
                f"{self.path} is the checkpoint of a fit with other {', '.join(differing)}. "
                "Repeat the call that made it, or give another path to start anew."
            )

    def write(self, runs: list[Run], target: int) -> None:
        """A failure is only a warning: ending the fit would lose what the file is there to keep."""
        began = time.monotonic()
        header = {
            "format_version": FORMAT_VERSION,
            "begun_in": self._begun_in,
            "identity": self._identity,
            "target": target,
        }
        arrays: dict[str, Any] = {"header": np.array(json.dumps(header))}
        for part, run in enumerate(runs):
            own = position_arrays(self._sampler, run)
            for group, field in DRAW_GROUPS.items():
                own |= prefixed(group, joined(getattr(run, field)))
            arrays |= prefixed(f"part{part}", own)
        try:
            with replacing(self.path) as scratch, scratch.open("wb") as file:
                np.savez(file, **arrays)
            self._failing = False
        except (OSError, InputError) as error:
            if not self._failing:
                warn(
                    f"The checkpoint {self.path} could not be written ({error}). The fit goes on, and an "
                    "earlier checkpoint is untouched. Make room, or save the fit elsewhere at its end."
                )
            self._failing = True
        now = time.monotonic()
        self._due = now + max(_LEAST_INTERVAL, (now - began) / _MOST_TIME_SHARE)

    def write_if_due(self, runs: list[Run], target: int) -> None:
        if time.monotonic() >= self._due:
            self.write(runs, target)
