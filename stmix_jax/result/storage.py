"""A fit as one netCDF file of numbers and text. Nothing in it is ever run."""

import os
import re
from pathlib import Path

import numpy as np
import xarray as xr

from .. import __version__
from ..errors import InputError, warn
from ..files import replacing
from .fit import Fit, check_fit
from .packing import packed, unpacked

FORMAT = "stmix_jax fit"
FORMAT_VERSION = 3
_WORTH_COMPRESSING, _COMPRESSED = 2**18, {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_BY_ROW_ORDER = re.compile(r"\blag\(|\.(?:shift|diff|pct_change|rolling|cumsum)\(")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_REFUSALS = "not-a-saved-fit", "saved-fit-too-new", "saved-fit-points-outside"
"""Of a readable file that is not for this version to load."""


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write a fit, with its data, evaluated formula and settings, to one netCDF file.

    The file appears whole or not at all: if saving fails, an earlier file at `path` stays as it was.

    Args:
        fit: The result of `fit`, `extend` or `load`.
        path: The file, by convention ending in `.nc`. Its folder must exist.
    """
    check_fit(fit)
    groups = {name: group.drop_encoding() for name, group in fit.to_datasets().items()}
    groups["effects"] = packed(groups["effects"])
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": f"stmix_jax {__version__}"}
    with replacing(path) as scratch:
        xr.Dataset(attrs=header).to_netcdf(scratch, engine="h5netcdf")
        for name, group in groups.items():
            encoding = {
                key: {"_FillValue": None, "fletcher32": bool(variable.ndim and variable.size)}
                | (_COMPRESSED if variable.nbytes > _WORTH_COMPRESSING else {})
                for key, variable in group.variables.items()
                if variable.dtype.kind in "biuf"
            }
            group.to_netcdf(scratch, mode="a", group=name, engine="h5netcdf", encoding=encoding)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit written by `save`, in this or any earlier version of the package.

    Loading runs no code from the file: there is no pickle, and the formula is stored already evaluated.

    Raises:
        InputError: If the file is missing, not a saved fit, truncated or damaged, or of a newer format.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError.of("saved-fit-missing", path=path)
    with file.open("rb") as opened:
        signature = opened.read(len(_HDF5_SIGNATURE))
    if not _HDF5_SIGNATURE.startswith(signature):
        raise InputError.of("not-a-saved-fit", path=path)
    try:
        version, names = _version_and_groups(file)
        groups = {name: _read_group(file, name) for name in names}
        fit = Fit.from_datasets(groups | {"effects": unpacked(groups["effects"])})
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        if isinstance(error, InputError) and error.code in _REFUSALS:
            raise
        raise InputError.of(
            "saved-fit-damaged", path=path, kind=type(error).__name__, cause=str(error)
        ) from error
    if version == 1 and (found := _BY_ROW_ORDER.search(fit.design.formula)):
        warn("saved-fit-lagged-by-row", path=path, call=found[0])
    return fit


def _version_and_groups(file: Path) -> tuple[int, list[str]]:
    import h5py

    with h5py.File(file, "r") as root:
        if _text(root.attrs.get("format")) != FORMAT:
            raise InputError.of("not-a-saved-fit", path=file)
        version = int(np.ravel(root.attrs["format_version"])[0])
        if version > FORMAT_VERSION:
            writer = _text(root.attrs.get("written_by"))
            raise InputError.of(
                "saved-fit-too-new", path=file, version=version, writer=writer, newest=FORMAT_VERSION
            )
        # HDF5 lets a file draw its contents from other files, which a fit from elsewhere must not reach.
        links: dict[str, object] = {}
        root.visititems_links(links.__setitem__)
        for name, link in links.items():
            item = root[name] if isinstance(link, h5py.HardLink) else None
            if item is None or (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)):
                raise InputError.of("saved-fit-points-outside", path=file, name=name)
        return version, list(root)


def _text(attribute: object) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def _read_group(file: Path, name: str) -> xr.Dataset:
    group = xr.load_dataset(file, group=name, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    return group.drop_encoding()
