"""Ready systems, as files. Each is registered by name: `optisys run oalqg`."""

from pathlib import Path

_FOLDER = Path(__file__).parent

OALQG = _FOLDER / "oalqg.yaml"
