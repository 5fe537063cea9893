"""`optisys export`: files for the lab and the foundry."""

from pathlib import Path

import torch

import optisys
from optisys.commands.job import Job
from optisys.commands.terminal import say
from optisys.data.atomic import staged
from optisys.fields.grid import Grid
from optisys.files.results import RESULTS_VERSION, field_arrays, file_stems
from optisys.files.system import System
from optisys.numerics.tensors import to_numpy
from optisys.runtime.errors import ArgumentError, suggest
from optisys.runtime.extras import require_extra

FORMATS = ("gds", "png", "bmp", "hdf5")


def export(job: Job, formats: list[str], nodes: list[str]) -> None:
    """Write the files, and name them."""
    with job.watching():
        written = write_devices(job, formats, nodes)
    say(f"Wrote {', '.join(path.name for path in written)} in {job.folder()}")


def write_devices(job: Job, formats: list[str], nodes: list[str]) -> list[Path]:
    """Write each device in the formats that are asked for; by default in its own first one."""
    formats = [{"h5": "hdf5", "gdsii": "gds"}.get(name.lower(), name.lower()) for name in formats]
    for name in set(formats) - set(FORMATS):
        raise ArgumentError(f"unknown format '{name}'. {suggest(name, FORMATS)}")
    folder = job.folder()
    with torch.no_grad(), staged(folder) as stage:
        system = job.load()
        grids = {name: data["grid"] or Grid(2, 1.0) for name, data in system.graph.nodes(data=True)}
        if not system._imaging.serves(*system._gathered()):  # there each device has its own cells
            grids = {name: grid for name, grid in system._planned()[1].grids.items() if name in system}
        for name in set(nodes) - set(grids):
            raise ArgumentError(f"there is no node '{name}'. {suggest(name, grids)}")
        for name, stem in file_stems(nodes or list(grids)).items():
            writers = system[name].export_writers(grids[name])
            for suffix in formats or list(writers)[:1]:
                if suffix in writers:
                    writers[suffix](stage / f"{stem}.{suffix}")
        if "hdf5" in formats:
            _write_hdf5(system, stage / "results.h5")
        written = sorted(path.name for path in stage.iterdir())
        job.protect_inputs(system, written)
        for name in formats or ["any format"]:
            if not any(file.endswith(f".{name}".replace("hdf5", "h5")) or not formats for file in written):
                raise ArgumentError(
                    f"no node can be exported in {name}. A pillar_metasurface, a height_map or an aperture gives gds; "
                    "an slm, a dmd or a metasurface gives png or bmp; --format hdf5 gives the results"
                )
    return [folder / name for name in written]


def _write_hdf5(system: System, path: Path) -> None:
    """Write a group for each detector, with its field's arrays and a group of its metrics."""
    h5py = require_extra("h5py")
    result = system()
    with h5py.File(path, "w") as file:
        file.attrs.update(format=RESULTS_VERSION, optisys=optisys.__version__, units="SI", axes="[..., y, x]")
        for name, metrics in result.metrics.items():
            for key, values in field_arrays(result[name]).items() if name in result else ():
                file[f"{name}/{key}"] = values
            for key, tensor in metrics.items():
                file[f"{name}/metrics/{key}"] = to_numpy(tensor)
