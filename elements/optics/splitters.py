"""Splitters, with two inputs and two outputs."""

import torch

from optisys import Element
from optisys.contracts.factors import Symmetry
from optisys.plugin import ArgumentError, Continuum, Layout, Light, constant, over_plane, root

from ..common.arguments import Fraction
from ..common.placement import from_center
from ..common.polarization import Polarization, is_uniform, jones_vector, singular_point
from .jones import apply_jones, identity, projector
from .mirror import Flip, flipped


class Splitter(Element):
    """The base of splitters: two inputs and two outputs."""

    inputs, outputs = ("a", "b"), ("c", "d")
    flip: Flip
    reads_transverse = True

    def parts(self, field: Light) -> tuple[Light, Light]:
        """Return the light that passes, and the light that is reflected, without its factor i."""
        raise NotImplementedError

    def forward(self, a: Light, b: Light) -> tuple[Light, Light]:  # type: ignore[override]
        if self.flip and a.grid.center["xy".index(self.flip)]:
            raise ArgumentError(f"a splitter that flips {self.flip} needs a grid centred on {self.flip} = 0. Centre it")
        (a_passed, a_reflected), (b_passed, b_reflected) = self.parts(a), self.parts(b)
        quarter_turn = torch.tensor(1j)
        a_turned, b_turned = (flipped(part, self.flip).times(quarter_turn) for part in (a_reflected, b_reflected))
        return a_passed + b_turned, a_turned + b_passed

    def _symmetry(self, layout: Layout) -> Symmetry:
        return (
            Symmetry()
            if self.flip or not is_uniform(getattr(self, "axis", None))
            else Symmetry(is_separable=True, degree=0)
        )

    def continuum(self, layout: Layout) -> Continuum | None:
        return Continuum(self.forward, singular_point(getattr(self, "axis", None), (0.0, 0.0)), flip=self.flip)


class BeamSplitter(Splitter):
    """A lossless beam splitter with the input ports `a` and `b`, and the output ports `c` and `d`.

        c = t·a + i·r·b
        d = i·r·a + t·b

    Here r² + t² = 1, for every polarisation and wavelength. Name a port as `node.port`.

    Args:
        reflectance: r², the fraction of the power that is reflected.
        flip: `x` or `y` reverses that coordinate of the reflected light. By default neither changes.

    Example:
        >>> system = osy.System("500 nm", osy.Grid(32, "0.25 mm")).add("laser", el.Gaussian("1 mm", power="1 W"))
        >>> result = system.add("splitter", el.BeamSplitter(reflectance=0.3)).connect("laser", "splitter.a")()
        >>> print(f"{result['splitter.c'].power():.2f} W, {result['splitter.d'].power():.2f} W")
        0.70 W, 0.30 W
    """

    batched_arguments = ("reflectance",)

    def __init__(self, reflectance: Fraction = 0.5, flip: Flip = None) -> None:
        super().__init__()
        self.reflectance, self.flip = reflectance, flip

    def parts(self, field: Light) -> tuple[Light, Light]:
        return field.times(root(over_plane(1 - self.reflectance))), field.times(root(over_plane(self.reflectance)))


class PolarizingSplitter(Splitter):
    """A polarising beam splitter, which transmits one polarisation and reflects the orthogonal one.

    It has the ports of `BeamSplitter`: light from `a` is transmitted to `c` and reflected to `d`, and light from `b`
    the other way round. A reflection multiplies the field by i. It is lossless, and needs a vector field.

    Args:
        axis: the state that is transmitted: an angle from +x in rad, or any `polarization` of a source.
        leakage: the fraction of the orthogonal state's power that is transmitted too.
        flip: `x` or `y` reverses that coordinate of the reflected light. By default neither changes.

    Example:
        >>> laser = el.Gaussian("1 mm", power="1 W", polarization="30 deg")
        >>> system = osy.System("500 nm", osy.Grid(32, "0.25 mm")).add("laser", laser)
        >>> result = system.add("cube", el.PolarizingSplitter(axis="x")).connect("laser", "cube.a")()
        >>> print(f"{result['cube.c'].power():.2f} W, {result['cube.d'].power():.2f} W")  # cos² 30°, sin² 30°
        0.75 W, 0.25 W
    """

    batched_arguments = ("axis", "leakage")

    def __init__(self, axis: Polarization = 0.0, leakage: Fraction = 0.0, flip: Flip = None) -> None:
        super().__init__()
        self.axis, self.leakage, self.flip = axis, leakage, flip

    def parts(self, field: Light) -> tuple[Light, Light]:
        passed = projector(jones_vector(self.axis, *from_center(field.grid, (0.0, 0.0), field.device)))
        if self.flip:
            signs = torch.tensor([[1, -1], [-1, 1]], device=field.device)[..., None, None]
            if not passed.is_meta and not torch.allclose(
                constant(passed), constant(signs * passed).flip(-1 - "xy".index(self.flip))
            ):
                raise ArgumentError("with flip, the axis must be its own mirror image. Use an axis such as x or y")
        other = identity(field.device) - passed
        leakage = over_plane(over_plane(self.leakage, field.device))
        leaked, reflected = root(leakage), root(1 - leakage)
        name = type(self).__name__
        return apply_jones(passed + leaked * other, field, name), apply_jones(reflected * other, field, name)
