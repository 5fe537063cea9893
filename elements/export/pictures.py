"""Pictures for devices that are driven by one."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from torch import Tensor

from optisys.plugin import ArgumentError

from ..common.arguments import Exports


def picture_writers(levels: Callable[[], Tensor], is_deep: bool = False) -> Exports:
    """Return writers for booleans or grey levels, [y, x], of 8 bits or, if deep, of 16. The top row is +y."""

    def write(path: Path) -> None:
        from PIL import Image

        values = levels().cpu().numpy(force=True)
        if values.ndim != 2:
            raise ArgumentError(f"cannot export a batch of {values.shape[:-2]} pictures. Set one pattern")
        if is_deep and path.suffix == ".bmp":
            raise ArgumentError("a BMP holds 256 grey levels, and this device has more. Export it as png")
        depth = bool if values.dtype == bool else np.uint16 if is_deep else np.uint8
        Image.fromarray(np.ascontiguousarray(values[::-1], depth)).save(path)

    return {"png": write, "bmp": write}
