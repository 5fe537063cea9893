"""A file that an element reads for itself."""

import contextlib
import dataclasses
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from optisys.data.arrays import PICTURE_SUFFIXES, locate, read_arrays, read_measured, reading
from optisys.data.measured import Measured
from optisys.data.tables import read_table
from optisys.data.text import as_text, read_bytes
from optisys.runtime.errors import ArgumentError, OptisysError
from optisys.runtime.limits import TABLE_BYTES
from optisys.runtime.pickles import PublicPickle


@dataclass(frozen=True)
class DataFile(PublicPickle):
    """A file that an element reads, with the content that it had at that time.

    Make one with `DataFile.read(name)` when converting an argument, and keep it as that argument's value. Saving the
    system then saves a copy of the file too.

    Attributes:
        path: the absolute path from which it was read.
        content: its bytes.

    Example:
        >>> with open("gain.csv", "w") as file:
        ...     for row in ("nm,gain", "500,1.5", "600,2.5"):
        ...         print(row, file=file)
        >>> osy.plugin.DataFile.read("gain.csv").columns()["gain"].tolist()
        [1.5, 2.5]
    """

    path: Path
    content: bytes = dataclasses.field(repr=False)

    @classmethod
    def read(cls, name: Any) -> "DataFile":
        """Return the file of this name. A `DataFile` is returned as it is."""
        if isinstance(name, DataFile):
            return name
        path = locate(name).absolute()
        return cls(path, read_bytes(path, TABLE_BYTES))

    @staticmethod
    def is_picture(name: Any) -> bool:
        """Whether a name is that of a picture, whose values run from 0 for black to 1 for white."""
        return str(name).lower().endswith(PICTURE_SUFFIXES)

    def columns(self) -> dict[str, NDArray[Any] | None]:
        """Return the columns of a table by name and by number from 1, or the arrays of an `.npz` or `.mat` file.

        A cell of text is NaN, and a name that several columns share has `None`.
        """
        return self._table()[0]

    def _table(self, key: Any = None) -> tuple[dict[str, NDArray[Any] | None], list[int] | None]:
        """Return its `columns`, and the line of each row if it has lines. `key` names a sheet of a workbook."""
        with self._as_it_was() as path:
            return _read_columns(path, key)

    def text(self) -> str:
        """Return its text, whatever the encoding, with every line ending as a newline."""
        return as_text(self.content, self.path)

    def measured(self, key: Any = None) -> Measured:
        """Return its array as `values`, with the `pitch`, `unit`, `kind` and `wavelength` that it states, or `None`."""
        with self._as_it_was() as path:
            return read_measured(path, key)

    @contextlib.contextmanager
    def _as_it_was(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / self.path.name
            path.write_bytes(self.content)
            try:
                yield path
            except OptisysError as error:
                error.args = (str(error).replace(str(path), str(self.path)),)
                raise


def _read_columns(path: Path, key: Any) -> tuple[dict[str, NDArray[Any] | None], list[int] | None]:
    if path.suffix.lower() in (".npz", ".mat"):
        arrays = {name: values for name, values in read_arrays(path).items() if values.dtype.kind not in "OV"}
        if len({values.size for values in arrays.values()}) > 1:
            raise ArgumentError(f"the arrays in '{path.name}' must be columns of one length")
        return {name: values.ravel() for name, values in arrays.items()}, None
    with reading(path):
        table = read_table(path, has_notes=True, sheet=key)
    columns: dict[str, NDArray[Any] | None] = {str(number + 1): values for number, values in enumerate(table.values.T)}
    for header in table.headers:
        for name, values in zip(header, table.values.T, strict=True):
            columns[name] = values if header.count(name) == 1 else None
    return columns, table.lines
