"""Whole benches, and their truths by Gauss's quadrature in NumPy, which share no code with the package."""

import itertools

import numpy as np
import scipy.special

import optisys as osy

ORDER = 24


def bench(wavelength, *parts, method="auto", **settings):
    """A row of elements, each perhaps with its grid, and the distances between them. The last node is `end`."""
    system, last, edge = osy.System(wavelength, **settings), None, (0.0, "auto")
    for number, part in enumerate(parts):
        if not isinstance(part, tuple | osy.Element):
            edge = part, method
            continue
        name = "end" if number == len(parts) - 1 else str(len(system.graph))
        system.add(name, *(part if isinstance(part, tuple) else (part,)))
        if last is not None:
            system.connect(last, name, *edge, name=f"to_{name}")
        last, edge = name, (0.0, "auto")
    return system


def gauss(low, high, cycles):
    """Nodes and weights for an integrand with about this many cycles."""
    edges = np.linspace(low, high, int(cycles / 5) + 2)
    points, weights = np.polynomial.legendre.leggauss(ORDER)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()


def blocks(function, points, size=512):
    return np.concatenate([function(part) for part in np.array_split(points, len(points) // size + 1)])


def lens(r, f, wavelength):
    return np.exp(-2j * np.pi / wavelength * r**2 / (f + np.sign(f) * np.hypot(r, f)))


def to_spectrum(values, r, weights, sines, wavelength):
    """The Hankel transform of round light, at some sines."""
    weighted = 2 * np.pi * r * weights * values
    return blocks(lambda s: scipy.special.j0(2 * np.pi / wavelength * np.outer(s, r)) @ weighted, sines)


def from_spectrum(spectrum, sines, weights, z, r, wavelength):
    """Round light at the radii r, after exact free space."""
    path = np.fmod(z, wavelength) - z * sines**2 / (1 + np.sqrt(1 - sines**2))
    return to_spectrum(spectrum * np.exp(2j * np.pi / wavelength * path), sines, weights, r, wavelength) / wavelength**2


def round_step(values, r, weights, z, radii, wavelength, azimuths=48):
    """The Rayleigh-Sommerfeld integral of round light, in polar coordinates."""
    k, cosines = 2 * np.pi / wavelength, np.cos((np.arange(azimuths) + 0.5) * np.pi / azimuths)

    def at(some):
        squared = some[:, None, None] ** 2 + r[:, None] ** 2 - 2 * some[:, None, None] * r[:, None] * cosines
        path = np.sqrt(squared + z**2)
        kernel = z / path**2 * (1 / path - 1j * k) * np.exp(1j * k * (squared / (path + z) + np.fmod(z, wavelength)))
        return kernel.mean(-1) @ (values * r * weights)

    return blocks(at, radii, max(2**21 // (len(r) * azimuths), 1))


def filtered(source, radius, first, pinhole, second, wavelength):
    """The truth one focal length behind the second lens of a spatial filter, and the power that passes."""
    r, weights = gauss(0, radius, 30)
    inside, inner_weights = gauss(0, pinhole / 2, 12)
    focus = round_step(source(r) * lens(r, first, wavelength), r, weights, first, inside, wavelength)

    def truth(radii):
        # The last step is nearly geometric, so the light before it is faded out far beyond the radii.
        wide, wide_weights = gauss(0, 1.6 * radii.max(), 700)
        collimated = round_step(focus, inside, inner_weights, second, wide, wavelength) * lens(wide, second, wavelength)
        collimated *= scipy.special.erfc((wide / radii.max() - 1.3) / 0.06) / 2
        sines, sine_weights = gauss(0, 150 * wavelength / radii.max(), 500)
        spectrum = to_spectrum(collimated, wide, wide_weights, sines, wavelength)
        return from_spectrum(spectrum, sines, sine_weights, second, radii, wavelength)

    return truth, 2 * np.pi * np.sum(np.abs(focus) ** 2 * inside * inner_weights)


def points_of(field, count=300):
    """Some of a field's samples, with their radii."""
    x, y = np.meshgrid(field.grid.x.numpy(), field.grid.y.numpy())
    data = field.data.detach().numpy().ravel()
    chosen = np.random.default_rng(0).choice(data.size, min(count, data.size), replace=False)
    return data[chosen], np.hypot(x, y).ravel()[chosen], np.sqrt(np.mean(np.abs(data) ** 2))


def round_error(field, truth, count=300):
    """The relative L2 error of a field against a function of the radius, estimated at some of its samples."""
    found, radii, level = points_of(field, count)
    return np.sqrt(np.mean(np.abs(found - truth(radii)) ** 2)) / level


def line_truth(steps, x, wavelength):
    """The paraxial field along one axis, without exp(ikz), behind steps that start with a source.

    A step is ("gaussian", waist, center), ("pieces", [(low, high, value), ...]), ("space", z), ("lens", f, center) or
    ("tilt", sine, center). Between two sets of pieces the kernel is exp(a·x² + b·x·x′ + c·x′² + d·x + e·x′ + g).
    """
    k, nodes, values = 2 * np.pi / wavelength, np.zeros(1), np.ones(1, complex)
    kernel, masks = np.zeros(6, complex), []
    stops = []  # each: the kernel that reaches it, and its pieces
    is_delta = False
    for kind, *numbers in steps:
        if kind == "pieces":
            masks.append(numbers[0])
        elif kind == "space":
            if masks:
                stops.append((kernel, _common(masks)))
                masks, is_delta = [], True
            kernel = _free(kernel, 0.5j * k / numbers[0], is_delta)
            is_delta = False
        else:
            size, center = numbers
            quadratic = -1 / size**2 if kind == "gaussian" else -0.5j * k / size if kind == "lens" else 0
            linear = 1j * k * size if kind == "tilt" else 0
            kernel = kernel + np.array(
                [quadratic, 0, 0, linear - 2 * quadratic * center, 0, center * (quadratic * center - linear)]
            )
    assert not masks
    kernels = [item for item, _ in stops[1:]] + [kernel]
    ends = [(pieces[0][0], pieces[-1][1]) if pieces else (0, 0) for _, pieces in stops[1:]] + [(x.min(), x.max())]
    for (before, pieces), after, following in zip(stops, kernels, ends, strict=False):
        if not pieces:
            return np.zeros(len(x), complex)
        corners = itertools.product((pieces[0][0], pieces[-1][1]), (nodes.min(), nodes.max()), following)
        rate = max(
            abs(2 * (before[0] + after[2]) * at + before[1] * last + before[3] + after[1] * on + after[4])
            for at, last, on in corners
        )
        if sum(rate * (high - low) for low, high, _ in pieces) > 1e7:  # refused below too, but after filling the memory
            raise MemoryError
        parts = [(*gauss(low, high, rate * (high - low) / (2 * np.pi)), value) for low, high, value in pieces]
        new = np.concatenate([part[0] for part in parts])
        if len(new) * max(len(nodes), len(x)) > 2e8 or len(new) > 2e6:
            raise MemoryError
        values = _applied(before, new, nodes, values) * np.concatenate([weights * value for _, weights, value in parts])
        nodes = new
    return _applied(kernel, x, nodes, values)


def _applied(kernel, x, nodes, values):
    a, b, c, d, e, g = kernel
    return blocks(
        lambda at: (
            np.exp((a * at**2 + d * at + g)[:, None] + b * np.outer(at, nodes) + c * nodes**2 + e * nodes) @ values
        ),
        x,
    )


def _free(kernel, rate, is_delta):
    """Convolve with √(−rate/π)·exp(rate·x²)."""
    if is_delta:
        return np.array([rate, -2 * rate, rate, 0, 0, np.log(-rate / np.pi) / 2])
    a, b, c, d, e, g = kernel
    total = a + rate
    scale = (np.log(-rate) - np.log(-total)) / 2
    return np.array(
        [
            a * rate / total,
            b * rate / total,
            c - b**2 / (4 * total),
            d * rate / total,
            e - b * d / (2 * total),
            g - d**2 / (4 * total) + scale,
        ]
    )


def _common(masks):
    pieces = masks[0]
    for other in masks[1:]:
        pairs = itertools.product(pieces, other)
        pieces = [
            (max(a[0], b[0]), min(a[1], b[1]), a[2] * b[2]) for a, b in pairs if max(a[0], b[0]) < min(a[1], b[1])
        ]
    return sorted(pieces, key=lambda piece: piece[0])


def beam(grid, z, waist=2e-4, tilt=0.0, more=(), wavelength=5e-7):
    """A paraxial Gaussian beam of 1 W."""
    x, y = (
        line_truth([("gaussian", waist, 0), ("tilt", np.sin(angle), 0), *more, ("space", z)], at.numpy(), wavelength)
        for angle, at in ((tilt, grid.x), (0, grid.y))
    )
    return np.outer(y, x) * (2 / np.pi) ** 0.5 / waist * np.exp(2j * np.pi * np.fmod(z, wavelength) / wavelength)
