"""Reading the array that `{file: name}` stands for."""

import functools
import hashlib
import os
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optisys.data.beam_files import read_beam, resolves_sphere
from optisys.data.fits import read_fits
from optisys.data.measured import Measured
from optisys.data.pictures import read_picture
from optisys.data.points import doubt_heading, names_points, read_points
from optisys.data.tables import Table, read_table
from optisys.data.text import require_file, require_unpacked
from optisys.data.workbooks import WORKBOOK_SUFFIXES
from optisys.data.zygo import is_metropro, read_metropro, read_mx
from optisys.runtime.errors import ArgumentError, OptisysError, SystemFileError, suggest
from optisys.runtime.limits import ARRAY_BYTES
from optisys.runtime.places import warn

PICTURE_SUFFIXES = (".png", ".bmp", ".tif", ".tiff", ".jpg", ".jpeg", ".gif", ".pgm", ".pbm")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", *WORKBOOK_SUFFIXES)
_LENS_SUFFIXES = (".zmx", ".agf")
FITS_SUFFIXES = (".fits", ".fit", ".fts")
SUFFIXES = (".npy", ".npz", ".mat", *TABLE_SUFFIXES, *PICTURE_SUFFIXES, *FITS_SUFFIXES, ".datx", ".zbf")


def locate(name: Any, folder: Path = Path()) -> Path:
    """Return the path that a file name stands for, from `folder`."""
    if not isinstance(name, str | Path):
        raise ArgumentError(f"expected the name of a file, but got {name!r}")
    return folder / str(name).replace("\\", "/")


def anchored(value: Any, folder: Path, is_path: bool = False) -> Any:
    """Return a value from a system file with the files that it names as paths from `folder`.

    Those are each `{file: name}`, each name of a data file that exists there, and any text at all if it `is_path`.
    """
    if type(value) is dict:
        return {key: anchored(item, folder, str(key).lower() == "file") for key, item in value.items()}
    if type(value) is list:
        return [anchored(item, folder) for item in value]
    is_file = type(value) is str and (is_path or files_in([value], folder) or value.lower().endswith(_LENS_SUFFIXES))
    return str(locate(value, folder)) if is_file else value


def files_in(values: Iterable[Any], folder: Path) -> list[Path]:
    """Return the existing data files that some values name."""
    names = (value for value in values if isinstance(value, str) and value.lower().endswith(SUFFIXES + _LENS_SUFFIXES))
    paths = [locate(name, folder) for name in names]
    return list(dict.fromkeys(path.resolve() for path in paths if os.path.isfile(path)))  # noqa: PTH113 (never raises)


def digest_of(path: Path) -> str | None:
    """Return a hash of a file's content, if it exists. A file that has not changed is not read again."""
    try:
        status = path.stat()
        return _digest(path, status.st_size, status.st_mtime_ns)
    except OSError:
        return None


@functools.lru_cache(maxsize=256)
def _digest(path: Path, *version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_reference(reference: Mapping[Any, Any], is_scaled: bool = False) -> NDArray[Any]:
    """Read `{file: name}`. A `key` picks one array from an `.npz`, `.mat` or FITS file, or one sheet of a workbook."""
    for key in reference.keys() - {"file", "key"}:
        raise ArgumentError(
            f"expected {{file: name}}, but got the key '{key}'. {suggest(key, ['file', 'key', 'scale'])}"
        )
    return read_array(locate(reference.get("file")), reference.get("key"), is_scaled)


def read_array(path: Path, key: str | None = None, is_scaled: bool = False) -> NDArray[Any]:
    """Return the array in a file as [y, x], with y ascending, and warn of what else the file says.

    A picture gives 0 for black to 1 for white. A table headed x and y gives points. If the caller `is_scaled`, its
    scale stands for the file's unit.
    """
    if _is_table(path):
        table = _table_of_points_or_numbers(path, key)
        if names_points(table):
            return read_points(path, table, is_scaled)
        doubt_heading(path, table)
        return table.values
    found = read_measured(path, key)
    doubts = list(found.doubts)
    if (size := found.radians or found.unit or 1) != 1 and not is_scaled:
        doubts.append(
            f"'{path.name}' has values in units of {size:.6g} {'rad' if found.radians else 'm'}, but they are taken as "
            "bare numbers. Give a scale, or use a wavefront_map"
        )
    if max(map(abs, found.offset)) > 0.501:  # the origin of an even array is often put on a sample
        doubts.append(
            f"'{path.name}' has its middle {found.offset[0]:.6g}, {found.offset[1]:.6g} pixels from its origin, which "
            "only a wavefront_map applies. Remove CRPIXi and CRVALi, and give this element a center"
        )
    if found.kind == "beam" and not resolves_sphere(found):
        doubts.append(f"the samples in '{path.name}' do not resolve its curved wavefront. Give it to a field_source")
    for doubt in doubts:
        warn(doubt)
    return np.where(np.isnan(found.values), 0, found.values) if found.is_interpolated else found.values


def read_colours(path: Path) -> NDArray[Any] | None:
    """Return a picture's file as [y, x, 3] if it has colours, and else as [y, x]; `None` for any other file."""
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        return None
    require_file(path, ARRAY_BYTES)
    with reading(path):
        return read_picture(path, keeps_colour=True)


def _is_table(path: Path) -> bool:
    if path.suffix.lower() not in TABLE_SUFFIXES:
        return False
    require_file(path, ARRAY_BYTES)
    with reading(path):
        return not (path.suffix.lower() == ".dat" and is_metropro(path))


def _table_of_points_or_numbers(path: Path, key: str | None) -> Table:
    """Only a table of points may have columns of text."""
    with reading(path):
        try:
            return read_table(path, sheet=key)
        except SystemFileError:
            if names_points(table := read_table(path, has_notes=True, sheet=key)):
                return table
            raise


def read_measured(path: Path, key: str | None = None) -> Measured:
    """Return that array with whatever else its file says of it."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise SystemFileError(f"cannot tell the format of '{path}'. Use one of {', '.join(SUFFIXES)}")
    require_file(path, ARRAY_BYTES)
    with reading(path), np.errstate(all="ignore"):
        if suffix in FITS_SUFFIXES:
            return read_fits(path, key)
        if suffix == ".zbf":
            return read_beam(path)
        if suffix == ".datx":
            return read_mx(path)
        if suffix == ".dat" and is_metropro(path):
            return read_metropro(path)
    return Measured(_read_plain(path, suffix, key))


def _read_plain(path: Path, suffix: str, key: str | None) -> NDArray[Any]:
    with reading(path):
        if suffix in TABLE_SUFFIXES:
            return read_table(path, sheet=key).values
        if suffix in PICTURE_SUFFIXES:
            return read_picture(path)
        if suffix == ".npy":
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
    arrays = read_arrays(path)
    key = next(iter(arrays)) if key is None and len(arrays) == 1 else key
    if key is None or str(key) not in arrays:
        raise SystemFileError(f"'{path}' holds {len(arrays)} arrays: name one with 'key'. {suggest(key, arrays)}")
    if arrays[str(key)].dtype.kind in "OV":
        raise SystemFileError(f"'{key}' in '{path}' is a struct or a cell. Save the array as a variable of its own")
    return arrays[str(key)]


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Return every array in an `.npz` or `.mat` file, by name."""
    require_file(path, ARRAY_BYTES)
    with reading(path):
        if path.suffix.lower() == ".mat":
            return _read_matlab(path)
        with zipfile.ZipFile(path) as archive:
            require_unpacked(path, sum(member.file_size for member in archive.infolist()))
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into one clear error."""
    try:
        yield
    except OptisysError:
        raise
    except Exception as error:
        raise SystemFileError(
            f"cannot read '{path}' as a {path.suffix} file of numbers ({str(error)[:120]}). Save it again as one"
        ) from None


def _read_matlab(path: Path) -> dict[str, NDArray[Any]]:
    import scipy.io

    try:
        require_unpacked(path, sum(8 * np.prod(shape, dtype=float) for _, shape, _ in scipy.io.whosmat(path)))
        content: dict[str, Any] = dict(scipy.io.loadmat(path))
    except NotImplementedError:
        raise SystemFileError(f"'{path}' is in MATLAB's v7.3 format. Save it with the option '-v7'") from None
    dense = {name: item.toarray() if hasattr(item, "toarray") else item for name, item in content.items()}
    return {name: item for name, item in dense.items() if isinstance(item, np.ndarray) and item.dtype.kind not in "SU"}
