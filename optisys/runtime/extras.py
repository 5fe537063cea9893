"""Optional dependencies."""

import importlib
from typing import Any

from optisys.runtime.errors import OptisysError


def require_extra(name: str) -> Any:
    """Import an optional package, whose name is also its extra's, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise OptisysError(f"this needs the package {name}. Install it with: pip install {name}") from None
