"""Pictures for devices that are driven by one."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from torch import Tensor

from optisys.errors import ArgumentError
from optisys.files.results import to_numpy


def picture_writers(levels: Callable[[], Tensor]) -> dict[str, Callable[[Path], None]]:
    """Return writers of PNG and BMP for grey levels from 0 to 255, or booleans, [y, x]. The top row is +y."""

    def write(path: Path) -> None:
        from PIL import Image

        values = to_numpy(levels())
        if values.ndim != 2:
            raise ArgumentError(f"cannot export a batch of {values.shape[:-2]} pictures. Set one pattern")
        Image.fromarray(np.ascontiguousarray(values[::-1], bool if values.dtype == bool else np.uint8)).save(path)

    return {"png": write, "bmp": write}
