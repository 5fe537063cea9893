"""What the benchmarks share: the yardstick, timing, peak memory, and where pictures go.

A script imports this first. That puts the tests' benches and truths on the path.
"""

import multiprocessing
import resource
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import torch

import optisys as osy

sys.path.append(str(Path(__file__).parent.parent / "tests"))

WAVELENGTH = 500e-9
PICTURES = Path(__file__).parent.parent / "docs" / "pictures"

_missed = []


def random_field(samples, pitch=1e-6):
    generator = torch.Generator().manual_seed(0)
    data = torch.randn(samples, samples, dtype=torch.complex128, generator=generator)
    return osy.Field(data, osy.Grid(samples, pitch), WAVELENGTH)


def seconds(work, repeats=5, before=None):
    """The median time of `work`, after one run to warm up. `before` runs ahead of each, untimed."""
    times = []
    for _ in range(repeats + 1):
        if before:
            before()
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def finished(work, device):
    """Return `work`, followed by a wait for the device."""
    return work if torch.device(device).type == "cpu" else lambda: (work(), torch.accelerator.synchronize(device))


def plain_asm_seconds(samples, repeats=5, device="cpu"):
    """The yardstick: ifft2(fft2(u, padded twofold) * H), cropped, in plain torch with H ready."""
    data, transfer = random_field(samples).data.to(device), random_field(2 * samples).data.to(device)

    def step():
        return torch.fft.ifft2(torch.fft.fft2(data, transfer.shape) * transfer)[:samples, :samples]

    return seconds(finished(step, device), repeats)


def alone(function, *arguments):
    """Run a function in a fresh process. Returns its result, and that process's peak memory in bytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # unlike ru_maxrss, this does not start from the parent's size
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def children_peak_bytes():
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _with_peak(function, arguments):
    return function(*arguments), peak_bytes()


def quietly(*arguments, **options):
    """`propagate`, for a method that is run past its limits on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", osy.SamplingWarning)
        return osy.propagate(*arguments, **options)


def snr(found, truth):
    """The paper's signal-to-noise ratio in dB, which allows one complex factor."""
    factor = torch.vdot(truth.flatten(), found.flatten()) / truth.norm() ** 2
    return float(20 * torch.log10(found.norm() / (found - factor * truth).norm()))


def psnr(found, truth):
    """The peak of the true irradiance, squared, over the mean squared error of the irradiance, in dB."""
    found, truth = found.abs() ** 2, truth.abs() ** 2
    return float(10 * torch.log10(truth.max() ** 2 / ((found - truth) ** 2).mean()))


def error(found, truth):
    return float((found - truth).norm() / truth.norm())


def uniformity(levels):
    return float(2 * levels.min() / (levels.max() + levels.min()))


def report(name, value, at_most=None, at_least=None, form=".3g"):
    """Print a figure beside its target, and remember a miss."""
    is_met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
    target = f"≤ {at_most:g}" if at_most is not None else f"≥ {at_least:g}" if at_least is not None else ""
    print(f"{name:<66} {value:>10{form}}  {target}{'' if is_met else '  MISSED'}", flush=True)
    if not is_met:
        _missed.append(name)


def finish():
    sys.exit(f"missed: {'; '.join(_missed)}" if _missed else 0)


def save(figure, name):
    PICTURES.mkdir(exist_ok=True)
    figure.savefig(PICTURES / f"{name}.png", dpi=80, metadata={"Software": None})
    print(f"wrote docs/pictures/{name}.png")


def square_opening(samples=2048):
    """The paper's scalar benchmark: 1 µm samples, open over the middle half."""
    grid = osy.Grid(samples, 1e-6)
    x, y = grid.coordinates()
    return osy.Field(((x.abs() < samples / 4e6) & (y.abs() < samples / 4e6)).double(), grid, WAVELENGTH)


def show(axes, values, grid, title, exponent=0.25, **style):
    """Draw values, [y, x], in micrometres; by a power law unless `style` sets the range."""
    step = max(values.shape[0] // 256, 1)
    small = torch.nn.functional.avg_pool2d(values[None].double(), step)[0]
    extent = [
        1e6 * (middle + side * size / 2)
        for middle, size in zip(grid.center, grid.size, strict=True)
        for side in (-1, 1)
    ]
    axes.set_title(title, fontsize=10)
    axes.tick_params(labelsize=7)
    return axes.imshow(
        small if style else small**exponent, origin="lower", extent=extent, **{"cmap": "inferno"} | style
    )


def print_table(headings, rows):
    """Print a table in Markdown."""
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
