"""The journal of a sweep, which keeps each point as it ends."""

import hashlib
import json
import tempfile
from pathlib import Path
from typing import Any

from optisys.commands.job import Job
from optisys.data.atomic import staged, write_error
from optisys.documents.writer import write_system
from optisys.files.system import System
from optisys.runtime.errors import ArgumentError, OptisysError

Row = dict[str, Any]

JOURNAL = "sweep.jsonl"
JOURNAL_VERSION = 1


def fingerprint(job: Job, system: System, must_exist: bool) -> str | None:
    """Return a hash of the files and the settings that a system was loaded from, whatever their line ends.

    A system from Python counts as it would be saved, and has none if it cannot be.
    """
    digest = hashlib.sha256(json.dumps([job.settings, job.dtype]).encode())
    with tempfile.TemporaryDirectory() as folder:
        paths = system._provenance.inputs if job.given is None else (Path(folder) / "system.yaml",)
        try:
            if job.given is not None:
                write_system(system, paths[0])
        except OptisysError:
            if must_exist:
                raise
            return None
        for path in paths:
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def journal_rows(path: Path, header: Row, resume: bool) -> list[Row]:
    """Return the points that are done, and leave the journal ready for more. A last line that was cut is dropped."""
    entries = []
    for line in path.read_text(encoding="utf-8", errors="replace").splitlines() if path.exists() else []:
        try:
            entries.append(json.loads(line))
        except ValueError:
            break
    if resume and entries and entries[0] != header:
        raise ArgumentError(f"'{path}' is of another system or sweep. Undo the change, or use another folder")
    planned = entries[0].get("sweep", [0] * 4)[2] if entries and isinstance(entries[0], dict) else 0
    if not resume and 1 < len(entries) <= planned:
        raise ArgumentError(f"'{path}' holds an unfinished sweep. Go on with --resume, or delete it")
    rows = entries[1:] if resume else []
    with staged(path.parent) as stage:
        (stage / path.name).write_text("".join(json.dumps(entry) + "\n" for entry in (header, *rows)), encoding="utf-8")
    return rows


def record(path: Path, row: Row) -> None:
    """Add a point."""
    try:
        with path.open("a", encoding="utf-8") as journal:
            journal.write(json.dumps(row) + "\n")
    except OSError as error:
        raise OptisysError(
            f"{write_error(path.parent, error)}. Then --resume goes on from point {row['point']}"
        ) from None
