"""The command line. It only reads the arguments: the work, and torch with it, loads when a command runs."""

import atexit
import errno
import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import optisys
from optisys.commands.console import spell_out_symbols
from optisys.runtime.errors import NumericalError, OptisysError, SamplingWarning

if TYPE_CHECKING:
    from optisys.commands.job import Job

app = typer.Typer(
    help="Design optical systems: run, check and optimise them from a YAML file.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

SystemName = Annotated[str, typer.Argument(metavar="SYSTEM", help="A system file, or the name of a bundled system.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", metavar="DIR", help="By default results/SYSTEM.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or a node.argument.")
]
Device = Annotated[str, typer.Option(help="Where to compute, such as cuda.")]
Precision = Annotated[str | None, typer.Option(help="complex128 or complex64.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from where an earlier run in DIR stopped.")]
Strict = Annotated[bool, typer.Option("--strict", help="Make sampling warnings errors.")]


def _job(
    system: str, output: Path | None, settings: list[str] | None, device: str, dtype: str | None, strict: bool
) -> "Job":
    """Return a command's job. A file that cannot be read is refused first, without the wait for torch."""
    from optisys.files.lookup import find_system, read_values

    read_values(find_system(system), system)
    from optisys.commands.job import Job

    return Job(system, output, settings or [], device, dtype, strict)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"optisys {optisys.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    pass


@app.command()
def run(
    system: SystemName,
    output: Output = None,
    settings: Settings = None,
    device: Device = "cpu",
    dtype: Precision = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Measure each edge's error against an independent sum.")
    ] = False,
    strict: Strict = False,
) -> None:
    """Send light through a system, and write its fields, metrics and report."""
    job = _job(system, output, settings, device, dtype, strict)
    from optisys.commands.run import run

    run(job, verify)


@app.command()
def check(system: SystemName, settings: Settings = None, dtype: Precision = None, strict: Strict = False) -> None:
    """Validate a system without running it: each edge's method, error and memory, and each element's sampling."""
    job = _job(system, None, settings, "cpu", dtype, strict)
    from optisys.commands.check import check

    check(job)


@app.command()
def optimize(
    system: SystemName,
    output: Output = None,
    settings: Settings = None,
    steps: Annotated[int | None, typer.Option(min=1, help="In place of the file's.")] = None,
    resume: Resume = False,
    device: Device = "cpu",
    dtype: Precision = None,
    strict: Strict = False,
) -> None:
    """Optimise a system by its file's `optimize` block, and write the best design as system.yaml."""
    job = _job(system, output, settings, device, dtype, strict)
    from optisys.commands.optimize import optimize

    optimize(job, resume, steps)


@app.command()
def fit(
    system: SystemName,
    output: Output = None,
    settings: Settings = None,
    steps: Annotated[int | None, typer.Option(min=1, help="In place of the file's.")] = None,
    resume: Resume = False,
    device: Device = "cpu",
    dtype: Precision = None,
    strict: Strict = False,
) -> None:
    """Fit a system to the measurements in its file's `fit` block, and write it as system.yaml, with error bars."""
    job = _job(system, output, settings, device, dtype, strict)
    from optisys.commands.fit import fit

    fit(job, resume, steps)


@app.command()
def sweep(
    system: SystemName,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUES", help="A list, f=4mm,5mm, or a range, f=4mm:6mm:11.")
    ] = None,
    tolerance: Annotated[
        list[str] | None, typer.Option(metavar="NAME=SIGMA", help="A normal error, such as lens.center=2um or f=1%.")
    ] = None,
    samples: Annotated[int, typer.Option(min=1, help="Draws of the tolerances, at each point of the grid.")] = 50,
    seed: Annotated[int, typer.Option(help="Of the draws.")] = 0,
    require: Annotated[
        list[str] | None, typer.Option(metavar="LIMIT", help="For the yield, such as 'fiber.coupling>0.8'.")
    ] = None,
    compensator: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A value that is adjusted again at each point.")
    ] = None,
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="Ranks the tolerances. By default the first requirement's.")
    ] = None,
    output: Output = None,
    settings: Settings = None,
    resume: Resume = False,
    device: Device = "cpu",
    dtype: Precision = None,
    strict: Strict = False,
) -> None:
    """Run a system over a grid of values or seeded tolerances, and write its metrics as sweep.csv."""
    job = _job(system, output, settings, device, dtype, strict)
    from optisys.commands.sweep import sweep

    sweep(job, vary or [], tolerance or [], samples, seed, resume, compensator or [], require or [], metric)


@app.command()
def export(
    system: SystemName,
    formats: Annotated[
        list[str] | None, typer.Option("--format", metavar="FORMAT", help="gds, png, bmp, or hdf5 for the results.")
    ] = None,
    nodes: Annotated[list[str] | None, typer.Option("--node", metavar="NAME", help="By default every device.")] = None,
    output: Output = None,
    settings: Settings = None,
    device: Device = "cpu",
) -> None:
    """Write files for making or driving the devices: GDSII layouts, and SLM and DMD pictures."""
    job = _job(system, output, settings, device, None, False)
    from optisys.commands.export import export

    export(job, formats or [], nodes or [])


@app.command()
def atoms(
    period: Annotated[str, typer.Option(metavar="LENGTH", help="Of the square lattice, such as 400nm.")],
    height: Annotated[str, typer.Option(metavar="LENGTH", help="Of the pillars.")],
    wavelength: Annotated[str, typer.Option(metavar="VALUES", help="In air: 633nm, a list or a range.")],
    pillar: Annotated[str, typer.Option(metavar="INDEX", help="2.4, 3.9+0.02j, or a material such as Si3N4.")],
    substrate: Annotated[str, typer.Option(metavar="INDEX", help="The light comes from here.")] = "fused_silica",
    surrounding: Annotated[str, typer.Option(metavar="INDEX", help="Between and above the pillars.")] = "air",
    shape: Annotated[
        str | None, typer.Option("--shape", metavar="SHAPE", help="round or rectangle. By default as the sizes imply.")
    ] = None,
    diameter: Annotated[
        str | None, typer.Option(metavar="VALUES", help="A list, 100nm,120nm, or a range, 100nm:300nm:21.")
    ] = None,
    width: Annotated[str | None, typer.Option(metavar="VALUES", help="A rectangle's sizes along x.")] = None,
    length: Annotated[str | None, typer.Option(metavar="VALUES", help="A rectangle's sizes along y.")] = None,
    incidence: Annotated[
        str | None, typer.Option(metavar="VALUES", help="Angles in air, in the x-z plane: 0deg:30deg:4.")
    ] = None,
    orders: Annotated[int, typer.Option(metavar="N", help="Fourier orders from -N to N, in x and in y.")] = 10,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The table.")] = Path("pillars.csv"),
) -> None:
    """Compute a table of round or rectangular pillars by RCWA, for a pillar_metasurface. Needs the package meent."""
    from optisys.commands.atom_library import read_library
    from optisys.commands.atoms import atoms

    lattice = {"period": period, "height": height, "wavelength": wavelength, "incidence": incidence}
    media = {"pillar": pillar, "substrate": substrate, "surrounding": surrounding}
    atoms(read_library(**lattice, **media, shape=shape, diameter=diameter, width=width, length=length), orders, output)


@app.command("list")
def list_names() -> None:
    """Show the registered systems, elements and methods."""
    from optisys.commands.catalogue import list_names

    list_names()


@app.command()
def new(
    system: Annotated[str, typer.Argument(metavar="SYSTEM", help="The name of a bundled system.")],
    path: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="By default SYSTEM.yaml.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="The same as FILE.")] = None,
) -> None:
    """Copy a bundled system, to edit it."""
    from optisys.commands.catalogue import new

    new(system, path or output)


@app.command()
def schema() -> None:
    """Print the JSON Schema of system files, for an editor."""
    from optisys.commands.catalogue import print_schema

    print_schema()


def main() -> None:
    """Run a command. Bad input gives one message and the status 2."""
    atexit.register(gc.freeze)  # else Python spends its last second searching torch's modules for garbage
    spell_out_symbols()
    try:
        app(prog_name="optisys")
    except (OptisysError, SamplingWarning) as error:
        reason = " (a warning, which --strict makes an error)" if isinstance(error, SamplingWarning) else ""
        typer.echo(f"Error: {error}{reason}", err=True)
        sys.exit(1 if isinstance(error, NumericalError) else 2)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        typer.echo(f"Error: {error.strerror}. Free some space, for the results and for temporary files", err=True)
        sys.exit(2)
    except (MemoryError, RuntimeError) as error:
        if not isinstance(error, MemoryError) and "allocate" not in str(error):
            raise
        remedy = "Use fewer samples or smaller windows, a smaller batch, or --dtype complex64"
        typer.echo(f"Error: the memory ran out. {remedy}", err=True)
        sys.exit(2)
