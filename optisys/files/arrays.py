"""Reading the array that `{file: name}` stands for."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optisys.errors import ArgumentError, OptisysError, ResourceError, SystemFileError, suggest
from optisys.files.tables import read_table
from optisys.files.text import require_file
from optisys.limits import ARRAY_BYTES
from optisys.units import format_si

PICTURE_SUFFIXES = (".png", ".bmp", ".tif", ".tiff", ".jpg", ".jpeg", ".gif", ".pgm", ".pbm")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
SUFFIXES = (".npy", ".npz", ".mat", *TABLE_SUFFIXES, *PICTURE_SUFFIXES)

_folder: ContextVar[Path] = ContextVar("folder", default=Path())


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """Take the file names that are read inside as relative to `folder`."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def locate(name: Any) -> Path:
    """Return the path that a file name stands for here."""
    if not isinstance(name, str | Path):
        raise ArgumentError(f"expected the name of a file, but got {name!r}")
    return _folder.get() / str(name).replace("\\", "/")


def read_reference(reference: Mapping[Any, Any]) -> NDArray[Any]:
    """Read `{file: name}`. A `key` picks one array from an `.npz` or `.mat` file."""
    for key in reference.keys() - {"file", "key"}:
        raise ArgumentError(
            f"expected {{file: name}}, but got the key '{key}'. {suggest(key, ['file', 'key', 'scale'])}"
        )
    return read_array(locate(reference.get("file")), reference.get("key"))


def read_array(path: Path, key: str | None = None) -> NDArray[Any]:
    """Return the array in a file as [y, x], with y ascending. A picture gives 0 for black to 1 for white."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise SystemFileError(f"cannot tell the format of '{path}'. Use one of {', '.join(SUFFIXES)}")
    require_file(path, ARRAY_BYTES)
    if suffix in TABLE_SUFFIXES:
        return read_table(path).values
    with _reading(path):
        if suffix in PICTURE_SUFFIXES:
            return _read_picture(path)
        if suffix == ".npy":
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
    arrays = read_arrays(path)
    if key is None and len(arrays) == 1:
        return next(iter(arrays.values()))
    if key is None or str(key) not in arrays:
        raise SystemFileError(f"'{path}' holds {len(arrays)} arrays: name one with 'key'. {suggest(key, arrays)}")
    return arrays[str(key)]


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Return every array in an `.npz` or `.mat` file, by name."""
    require_file(path, ARRAY_BYTES)
    with _reading(path):
        if path.suffix.lower() == ".mat":
            return _read_matlab(path)
        with zipfile.ZipFile(path) as archive:
            _require_size(path, sum(member.file_size for member in archive.infolist()))
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into one clear error."""
    try:
        yield
    except OptisysError:
        raise
    except Exception as error:
        raise SystemFileError(
            f"cannot read '{path}' as a {path.suffix} file of numbers ({str(error)[:120]}). Save it again as one"
        ) from None


def _require_size(path: Path, size: float) -> None:
    if size > ARRAY_BYTES:
        raise ResourceError(
            f"'{path}' unpacks to {format_si(size, 'B', 3)}, past the limit of {format_si(ARRAY_BYTES, 'B', 3)}"
        )


def _read_matlab(path: Path) -> dict[str, NDArray[Any]]:
    import scipy.io

    try:
        _require_size(path, sum(8 * np.prod(shape, dtype=float) for _, shape, _ in scipy.io.whosmat(path)))
        content: dict[str, Any] = dict(scipy.io.loadmat(path))
    except NotImplementedError:
        raise SystemFileError(f"'{path}' is in MATLAB's v7.3 format. Save it with the option '-v7'") from None
    return {name: item for name, item in content.items() if isinstance(item, np.ndarray) and item.dtype.kind in "biufc"}


def _read_picture(path: Path) -> NDArray[np.float64]:
    from PIL import Image, ImageOps

    with Image.open(path) as opened:
        _require_size(path, 32.0 * opened.width * opened.height)
        picture = ImageOps.exif_transpose(opened)
        if picture.mode == "F":
            levels = np.asarray(picture, np.float64)
        elif picture.mode.startswith("I"):
            levels = np.asarray(picture, np.float64) / 65535
        else:
            channels = np.asarray(picture.convert("RGBA"), np.float64)
            levels = channels[..., :3] @ [299, 587, 114] / 255_000
            # Clear pixels show as white in some viewers and as black in others.
            if (channels[..., 3] < 255).any():
                raise SystemFileError(
                    f"'{path}' has transparent pixels, which could mean dark or bright. Flatten it onto black or white"
                )
    return levels[::-1].copy()
