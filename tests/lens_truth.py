"""Light behind a lens, by a tracer that shares no code with the package.

One beam at a time: its own rays leave the first plane along the gradient of its phase, and a Rayleigh-Sommerfeld sum
over them leads from the last plane to any points. That is right where the beam's Rayleigh range dwarfs the lens.
"""

import numpy as np
from truth import kernel


def sag(surface, x, y):
    radius, conic = surface.get("radius", np.inf), surface.get("conic", 0)
    cx, cy = (1 / np.asarray(radius)) * np.ones(2)
    height = (cx * x**2 + cy * y**2) / (1 + np.sqrt(1 - (1 + conic) * (cx**2 * x**2 + cy**2 * y**2)))
    return height + sum(value * (x**2 + y**2) ** (power // 2) for power, value in surface.get("aspheric", {}).items())


def follow(surfaces, point, direction, center=(0, 0), tilt=0.0):
    """Rays, [3, ...], to the plane of the last vertex: their points, unit directions and optical paths, unfolded.

    The lens may be moved, and turned about y.
    """
    turn = np.array([[np.cos(tilt), 0, np.sin(tilt)], [0, 1, 0], [-np.sin(tilt), 0, np.cos(tilt)]])
    shift = np.array([*center, 0]).reshape(3, *[1] * (point.ndim - 1))
    point, direction = np.tensordot(turn, point - shift, 1), np.tensordot(turn, direction, 1)
    path, index, vertex = 0, 1.0, 0.0
    for surface in surfaces:

        def height(point, surface=surface, vertex=vertex):
            return point[2] - vertex - sag(surface, point[0], point[1])

        length = (vertex - point[2]) / direction[2]
        for _ in range(12):  # Newton's method, with derivatives by a complex step
            value = height(point + (length + 1e-30j) * direction)
            length = length - value.real / (value.imag / 1e-30)
        point, path = point + length * direction, path + index * length
        normal = np.stack([height(point + 1e-30j * unit.reshape(shift.shape)).imag for unit in np.eye(3)])
        normal /= np.linalg.norm(normal, axis=0)
        cosine, behind = (direction * normal).sum(0), surface.get("material", 1.0)
        if behind == "mirror":
            direction = direction - 2 * cosine * normal
        else:
            bent = np.sign(cosine) * np.sqrt(1 - (index / behind) ** 2 * (1 - cosine**2))
            direction, index = index / behind * (direction - cosine * normal) + bent * normal, behind
        last, vertex = vertex, vertex + surface.get("thickness", 0)
    point, direction = np.tensordot(turn.T, point, 1) + shift, np.tensordot(turn.T, direction, 1)
    length = (last * np.cos(tilt) - point[2]) / direction[2]
    return point + length * direction, direction, path + index * length


def _over(beam, nodes):
    """The x, y and areas of a polar quadrature over a beam, with some rings and spokes."""
    radii, weights = np.polynomial.legendre.leggauss(nodes[0])
    radii, angles = beam["radius"] * (radii[:, None] + 1) / 2, 2 * np.pi * np.arange(nodes[1]) / nodes[1]
    x, y = beam["center"][0] + radii * np.cos(angles), beam["center"][1] + radii * np.sin(angles)
    return x, y, weights[:, None] * radii * beam["radius"] * np.pi / nodes[1]


def behind_lens(surfaces, wavelength, beam, distance, grid, nodes=(60, 64), foci=0, **placing):
    """The field on a grid at a distance behind the lens.

    `beam` has `center`, `radius`, and the functions `amplitude` and `eikonal` of x and y. It ends at that radius.
    """
    x, y, areas = _over(beam, nodes)

    def landing(x, y):
        sines = [beam["eikonal"](x + a, y + b).imag / 1e-30 for a, b in ((1e-30j, 0), (0, 1e-30j))]
        direction = np.stack([*sines, np.sqrt(1 - sines[0] ** 2 - sines[1] ** 2)])
        return follow(surfaces, np.stack([x, y, 0 * x]), direction, **placing)

    step, (point, _, path) = 1e-4 * beam["radius"], landing(x, y)
    along_x, along_y = (
        (landing(x + a, y + b)[0] - landing(x - a, y - b)[0]) / (2 * step) for a, b in ((step, 0), (0, step))
    )
    jacobian = np.abs(along_x[0] * along_y[1] - along_x[1] * along_y[0])
    phase = 2 * np.pi / wavelength * np.fmod(path + beam["eikonal"](x, y), wavelength)
    sources = (beam["amplitude"](x, y) * np.sqrt(jacobian) * areas * np.exp(1j * phase) * (-1j) ** foci).ravel()
    across = grid.x.numpy()[:, None] - point[0].ravel()
    return np.stack([kernel(across, at - point[1].ravel(), distance, wavelength) @ sources for at in grid.y.numpy()])


def by_point_eikonal(surfaces, wavelength, beam, distance, grid, nodes=(16, 32)):
    """The field near the focus, as a sum over the first plane with the ray from each point there to each sample.

    No ray has to stand for the beam's edge, so this holds where that edge diffracts within the lens.
    """
    x, y, areas = _over(beam, nodes)
    targets = np.stack(np.meshgrid(grid.x.numpy(), grid.y.numpy()))[..., None, None]

    def landing(sines):
        start = np.stack(np.broadcast_arrays(x, y, 0 * sines[0]))
        point, direction, path = follow(surfaces, start, np.stack([*sines, np.sqrt(1 - (sines**2).sum(0))]))
        return (point + distance * direction / direction[2])[:2], path + distance / direction[2]

    sines, steps = 0 * targets + 0 * x, 1e-6 * np.eye(2).reshape(2, 2, 1, 1, 1, 1)
    for _ in range(5):  # Newton's method
        place, path = landing(sines)
        (xx, yx), (xy, yy) = ((landing(sines + step)[0] - place) / 1e-6 for step in steps)
        (across, up), jacobian = targets - place, xx * yy - xy * yx
        sines = sines + np.stack([yy * across - xy * up, xx * up - yx * across]) / jacobian
    phase = 2 * np.pi / wavelength * (path + beam["eikonal"](x, y))
    terms = beam["amplitude"](x, y) * areas * np.exp(1j * phase) / (1j * wavelength * np.sqrt(np.abs(jacobian)))
    return terms.sum((-2, -1))


def gaussian(waist, tilt=(0.0, 0.0), center=(0.0, 0.0), spreading=0.0):
    """`spreading` is the lens's length over the Rayleigh range, as seen from before it: rays do not diffract."""
    q = 1 + 1j * spreading
    return {
        "center": center,
        "radius": 3.6 * waist,
        "amplitude": lambda x, y: (
            (2 / np.pi) ** 0.5 / (q * waist) * np.exp(-((x - center[0]) ** 2 + (y - center[1]) ** 2) / (q * waist**2))
        ),
        "eikonal": lambda x, y: np.sin(tilt[0]) * (x - center[0]) + np.sin(tilt[1]) * (y - center[1]),
    }


def spreading(surfaces, waist, wavelength):
    """That of a Gaussian beam, from B/A of the lens's ray matrix."""
    point, direction = np.array([[1e-7, 0], [0, 0], [0, 0]]), np.array([[0, 1e-7], [0, 0], [1, 1]])
    a, b = follow(surfaces, point, direction)[0][0]
    return b / a * wavelength / (np.pi * waist**2)


def disc(diameter, tilt=(0.0, 0.0)):
    return gaussian(1, tilt) | {"radius": diameter / 2, "amplitude": lambda x, y: 2 / (np.pi**0.5 * diameter) + 0 * x}


DOUBLET = [
    {"radius": 62.75e-3, "thickness": 4e-3, "material": 1.5168},
    {"radius": -45.71e-3, "thickness": 2.5e-3, "material": 1.6727},
    {"radius": -128.23e-3},
]
SINGLET = [{"thickness": 4e-3, "material": 1.5168}, {"radius": -12.92e-3}]  # the wrong way round
ASPHERE = [
    {
        "radius": 6e-3,
        "conic": -0.98631188,
        "aspheric": {4: 2.5718437e5, 6: 1.2000446e9},
        "thickness": 5e-3,
        "material": 1.6,
    },
    {},
]
TRIPLET = [
    {"radius": 22e-3, "thickness": 3.3e-3, "material": 1.62},
    {"radius": -435e-3, "thickness": 6e-3},
    {"radius": -22.2e-3, "thickness": 1e-3, "material": 1.62},
    {"radius": 20.3e-3, "thickness": 4.75e-3},
    {"radius": 79.7e-3, "thickness": 3e-3, "material": 1.62},
    {"radius": -18.4e-3},
]
GERMANIUM_TRIPLET = [
    {"radius": 21e-3, "thickness": 2e-3, "material": 4.0},
    {"radius": 26e-3, "thickness": 8e-3},
    {"radius": -30e-3, "thickness": 1.5e-3, "material": 4.0},
    {"radius": -36e-3, "thickness": 8e-3},
    {"radius": 20e-3, "thickness": 2e-3, "material": 4.0},
    {"radius": 27e-3},
]
HUBBLE = [
    {"radius": -11.04, "conic": -1.0023, "thickness": -4.906, "material": "mirror"},
    {"radius": -1.358, "conic": -1.497, "material": "mirror"},
]
