"""Writing files whole or not at all."""

import errno
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from optisys.runtime.errors import OptisysError


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield an empty folder to write into. If all goes well its files move into `folder`; if not, none does.

    Files in `folder` with other names are left alone.
    """
    stage = _new_stage(folder)
    try:
        (stage / "new").mkdir()
        yield stage / "new"
        folder.mkdir(parents=True, exist_ok=True)
        _move_in(sorted((stage / "new").iterdir()), folder, stage)
    except OSError as error:
        raise write_error(folder, error) from None
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def require_writable(folder: Path) -> None:
    """Refuse, before any long work, a folder that results could not be written to."""
    _new_stage(folder).rmdir()


def write_error(folder: Path, error: OSError) -> OptisysError:
    """Return the error to raise for a failure to write into a folder."""
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space, or choose another folder" if is_full else "Choose a folder that you can write to"
    return OptisysError(f"cannot write to '{folder}': {error.strerror or error}. {remedy}")


def _new_stage(folder: Path) -> Path:
    """Make a folder with its parent's permissions. On Windows, files from `mkdtemp`'s stay private when they move."""
    try:
        parent = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        (stage := parent / f".optisys-{uuid.uuid4().hex[:12]}").mkdir()
    except OSError as error:
        raise write_error(folder, error) from None
    return stage


def _move_in(files: list[Path], folder: Path, spare: Path) -> None:
    """Replace files one by one, each atomically, and put the old ones back if any step fails."""
    moved: list[tuple[Path, Path]] = []
    try:
        for number, file in enumerate(files):
            target, old = folder / file.name, spare / str(number)
            if target.is_file():
                try:
                    old.hardlink_to(target)
                except OSError:
                    shutil.copy2(target, old)
            file.replace(target)
            moved.append((target, old))
    except BaseException:
        for target, old in moved:
            if old.exists():
                old.replace(target)
            else:
                target.unlink()
        raise
