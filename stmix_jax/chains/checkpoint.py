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

from ..data.datasets import fingerprint
from ..data.income_data import IncomeData
from ..errors import InputError, warn
from ..files import replacing
from ..model.hyperparameters import Priors
from ..model.options import EARLIER_EXTENDED, PRESETS, Model, sees_within_classes
from ..result.fit import with_format_1_tail
from ..result.settings import Settings
from .job import Job
from .run import Run, joined
from .stored_run import DRAW_GROUPS, group_of, position_arrays, prefixed, run_from_arrays

FORMAT_VERSION = 3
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
    # Earlier releases did not read class totals.
    data = job.data._parts if sees_within_classes(job.model) else replace(job.data._parts, class_incomes=None)
    return {"data": fingerprint(data), "formula": formula} | _options(job.model, job.priors, job.settings)


def _beginning(path: object) -> tuple[int, str | None]:
    """The format and the stop rule of a checkpoint's fit at first; without one, today's format and None."""
    try:
        with Path(str(path)).expanduser().open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
            header = json.loads(str(stored["header"]))
        return int(header.get("begun_in", header["format_version"])), dict(header["identity"]).get("until")
    except _UNREADABLE:
        return FORMAT_VERSION, None


def as_begun(
    path: object, data: IncomeData, model: Model, settings: Settings, asked: str | None
) -> tuple[Model, Settings]:
    """What a call meant in the release that began this checkpoint, so that the same call resumes it."""
    version, until = (FORMAT_VERSION, None) if path is None else _beginning(path)
    if replace(model, tail="burr") == PRESETS["extended"]:
        model = replace(EARLIER_EXTENDED.get(version, model), tail=model.tail)
    if version == 1:
        return with_format_1_tail(model, data), replace(settings, until="parameters")
    # Format 2 dates from when no model but the extended preset stopped on its estimates by default.
    is_preset = replace(model, tail="burr") == EARLIER_EXTENDED.get(version, PRESETS["extended"])
    if asked is None and until == "parameters" and not is_preset:
        settings = replace(settings, until=until)
    return model, settings


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], job: Job) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError.of("unusable-checkpoint-path", path=path)
        self.path = Path(path).expanduser()
        if self.path.is_dir() or not self.path.parent.is_dir() or not os.access(self.path.parent, os.W_OK):
            raise InputError.of("unwritable-checkpoint", path=path)
        self._identity = _identity(job)
        self._sampler, self._problems = job.sampler, [problem for problem, _ in job.parts]
        self._begun_in = _beginning(path)[0]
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
            raise InputError.of("checkpoint-damaged", path=self.path, kind=type(error).__name__) from error

    def _check(self, header: dict[str, Any]) -> None:
        if (version := header["format_version"]) > FORMAT_VERSION:
            raise InputError.of("checkpoint-too-new", path=self.path, version=version, newest=FORMAT_VERSION)
        # An option that is newer than the file was at its default.
        stored = _options(Model(), Priors(), Settings()) | header["identity"]
        if version == 1:
            stored["tail"] = self._identity["tail"]
        differing = [name for name in self._identity | stored if self._identity.get(name) != stored.get(name)]
        if differing:
            raise InputError.of("checkpoint-of-other-fit", path=self.path, differing=differing)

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
                warn("unwritten-checkpoint", path=self.path, cause=str(error))
            self._failing = True
        now = time.monotonic()
        self._due = now + max(_LEAST_INTERVAL, (now - began) / _MOST_TIME_SHARE)

    def write_if_due(self, runs: list[Run], target: int) -> None:
        if time.monotonic() >= self._due:
            self.write(runs, target)
