"""A smooth thin element that is written as formulas."""

import dataclasses
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from optisys import Grid
from optisys.arguments.formulas import Term
from optisys.contracts.factors import Factor, Product, Symmetry
from optisys.contracts.phase_sampling import central_differences
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Layout,
    Outline,
    cached,
    constant,
    is_varied,
    over_plane,
    phasor,
    real,
    span,
)
from optisys.sampling.probes import spread_within

from ..common.arguments import Slope
from ..common.factors import Placed, Stop
from ..common.formula_arguments import (
    Constants,
    FormulaText,
    checked_term,
    evaluate,
    over_planes,
    reach_of,
    with_features,
)
from ..common.formula_forms import (
    PLACES,
    addends,
    degree,
    is_gradual,
    is_separable_sum,
    is_singular,
    places_in,
    sum_of_terms,
)
from ..common.placement import is_upright, radius_of, turned
from .plates import Plate

_PHI = frozenset({"phi"})
_FAR_AWAY = [[[800.0]], [[600.0]]]  # x and y in m


class Formula(Plate):
    """A smooth thin element, t = amplitude·exp(i·phase), written as formulas. Behind a plane wave it makes any beam.

    A formula may use `x`, `y`, `r` and `phi` along the element's own axes, `wavelength` in air, `pi` and its
    `constants`, all in SI units. It has + − * / and ^, numbers such as `2 mm` or `0.5j`, and the functions `sin`,
    `cos`, `tan`, `asin`, `acos`, `atan`, `atan2`, `sinh`, `cosh`, `tanh`, `exp`, `log`, `log10`, `sqrt`, `abs`,
    `hypot`, `min`, `max`, `erf`, `sinc` (sin πx / πx), `j0`, `j1` and `airy`. It is parsed, and never run as code.

    Args:
        phase: in rad.
        amplitude: it may be negative or complex.
        constants: values by name, which can be trained as `plate.constants.a`, or batched.
        **plate: `center`, (x, y) in m; `rotation` in rad; and the `diameter` in m of a circular stop.

    Example:
        >>> beam = el.Formula(amplitude="exp(-(r / w)^2)", constants={"w": "1 mm"})
        >>> system = osy.System("500 nm").add("wave", el.PlaneWave(irradiance="1 W/mm^2")).add("beam", beam)
        >>> system = system.add("meter", el.Detector()).connect("wave", "beam").connect("beam", "meter", "1 m")
        >>> print(f"{system().metrics['meter']['power']:.3f} W")  # πw²/2
        1.571 W
    """

    batched_arguments = (*Plate.batched_arguments, "constants")

    def __init__(
        self, phase: FormulaText = "0", amplitude: FormulaText = "1", constants: Constants = None, **plate: Any
    ) -> None:
        super().__init__(**plate)
        self.phase, self.amplitude, self.constants = phase, amplitude, constants
        if self._written.phase.is_complex:
            raise ArgumentError("phase: it must be real. Put any loss or gain into the amplitude", "phase")

    def wavelength_for(self, layout: Layout) -> Tensor:
        return layout.wavelength

    def smooth_phase(self, x: Tensor, y: Tensor, wavelength: Tensor) -> Tensor:
        written = self._written
        return written.value(written.gradual, *written.to_own_axes(x, y), wavelength)

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        return self._written, *self._rim

    def continuum(self, layout: Layout) -> Continuum | None:
        found = super().continuum(layout)
        if found is None or self._is_measured(layout):
            return found
        return dataclasses.replace(found, slope=None, is_probed=True)

    def _symmetry(self, layout: Layout) -> Symmetry:
        return super()._symmetry(layout) if self._is_measured(layout) else Symmetry()

    def _is_measured(self, layout: Layout) -> bool:
        """Whether its bandwidth is known before the light is."""
        written = self._written
        return bool(written.is_gradual or written.varies_within(over_plane(layout.wavelength)))

    @property
    def _written(self) -> "FormulaFactor":
        names = [*PLACES, *(self.constants or ())]
        phase, amplitude = (checked_term(key, getattr(self, key), names) for key in ("phase", "amplitude"))
        return FormulaFactor(self.center, self.rotation, phase, amplitude, over_planes(self.constants), self.diameter)


@dataclass(frozen=True)
class FormulaFactor(Placed):
    """A factor of two formulas. The gradual terms of its phase have a slope, and the rest has a measured bandwidth."""

    phase: Term
    amplitude: Term
    constants: dict[str, Tensor]
    diameter: Any

    @property
    def gradual(self) -> Term:
        return sum_of_terms(list(filter(is_gradual, addends(self.phase))))

    @property
    def ripples(self) -> Term:
        return sum_of_terms([term for term in addends(self.phase) if not is_gradual(term)])

    @property
    def is_gradual(self) -> bool:
        return not (places_in(self.ripples) or places_in(self.amplitude))

    def value(self, term: Term, x: Tensor, y: Tensor, wavelength: Tensor, **others: Tensor) -> Tensor:
        return evaluate(term, x, y, self.constants | {"wavelength": wavelength} | others)

    def size(self, wavelength: Tensor) -> tuple[float, float] | None:
        """Return the sides of a rectangle that holds all that it passes, if there is one."""
        fixed = self._fixed(wavelength)
        x, y, radius = _reach(self.amplitude, fixed).tolist() if places_in(self.amplitude) else [math.inf] * 3
        most = math.inf if self.diameter is None else span(self.diameter)[1]
        x, y = (min(2 * half, most) for half in ((radius, radius) if self._is_round else (x, y)))
        return (x, y) if x < math.inf else None

    def varies_within(self, wavelength: Tensor) -> tuple[float, float] | None:
        """Return the sides of a rectangle outside which it is constant, but for its gradual phase; if there is one."""
        if size := self.size(wavelength):
            return size
        x, y, _ = _reach_of_change(self.ripples, self.amplitude, self._fixed(wavelength)).tolist()
        return (2 * x, 2 * y) if x < math.inf else None

    def _fixed(self, wavelength: Tensor) -> dict[str, Tensor]:
        return {name: constant(value) for name, value in (self.constants | {"wavelength": wavelength}).items()}

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        x, y = self.local(grid, wavelength.device)
        values = self.value(self.amplitude, x, y, wavelength) * phasor(self.value(self.phase, x, y, wavelength))
        if self.diameter is not None:  # a formula need not hold outside its stop
            values = torch.where(
                radius_of(x, y) > over_plane(self.diameter, x.device) / 2, values.nan_to_num(0, 0, 0), values
            )
        return _finite(values)

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return self.sampled(grid, wavelength).abs() ** 2

    def slope(self, wavelength: Tensor) -> Slope | None:
        return self._slope_of(self.phase, wavelength)

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        _finite(self.value(self.amplitude, real([[0.0]]), real([[0.0]]), wavelength))  # samples may straddle a pole
        outlines, smooth, size = list[Outline](), self, self.size(wavelength)
        region = None if self.is_gradual else self.varies_within(wavelength)
        if is_singular(gradual := self.gradual) and (region or self.is_gradual):
            smooth = dataclasses.replace(self, phase=self.ripples)
            turns = self._turning(gradual, real([[0.0]]), torch.linspace(-3, 3, 13).double()[None], wavelength)
            outlines.append(Outline.cusp(partial(self._tip, wavelength), self.center, span(turns.abs())[1]))
        if size and (self.diameter is None or max(size) < span(self.diameter)[0]):
            outlines.append(Stop(self.center, self.rotation, "circle" if self._is_round else "square", size).outline())
        return Continuum(
            partial(Product([smooth]).applied, wavelength),
            tuple(outlines),
            self._slope_of(gradual, wavelength),
            spread=partial(self._spread, region, wavelength) if region else None,
            keeps_power=self.amplitude == Term(1.0),
        )

    def symmetry(self) -> Symmetry:
        # An amplitude may vanish where the two lines cross, and then they hold nothing.
        is_separable = is_upright(self.rotation) and is_separable_sum(self.phase) and not places_in(self.amplitude)
        if self._is_round:
            return Symmetry(self.center, self._charge or 0, is_separable)
        most = None if is_singular(self.phase) or not self.is_gradual else degree(self.phase)
        return Symmetry(is_separable=is_separable, degree=None if most is None else max(int(most), 1))

    @property
    def _is_round(self) -> bool:
        return places_in(self.amplitude) <= {"r"} and self._charge is not None

    @property
    def _charge(self) -> int | None:
        """The m of a phase f(r) + m·phi, if it has that form and m is one whole number."""
        spiral = sum_of_terms([term for term in addends(self.phase) if not places_in(term) <= {"r"}])
        values = [self.constants.get(name) for name in spiral.names - _PHI]
        if any(value is None or value.ndim or is_varied(value) for value in values) or degree(spiral) not in (0, 1):
            return None
        one = real(1.0)
        charge = span(self.value(spiral, one, one, one, phi=one))[0]
        return int(charge) if charge.is_integer() else None

    def _tip(self, wavelength: Tensor, x: Tensor, y: Tensor) -> Tensor:
        return phasor(self.value(self.gradual, *self.to_own_axes(x, y), wavelength))

    def _turning(self, term: Term, r: Tensor, phi: Tensor, wavelength: Tensor) -> Tensor:
        """Return ∂/∂phi, with x and y held."""
        ends = (self.value(term, r * phi.cos(), r * phi.sin(), wavelength, phi=phi + step) for step in (1e-5, -1e-5))
        return (next(ends) - next(ends)) / 2e-5

    def _slope_of(self, term: Term, wavelength: Tensor) -> Slope | None:
        """A vortex on the axis has no slope here, since its own outline draws it."""

        def slope(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
            x, y = torch.broadcast_tensors(*self.to_own_axes(x, y))
            r, phi = radius_of(x, y), torch.atan2(y, x)
            held = central_differences(
                partial(self.value, term, wavelength=wavelength, phi=phi), span(wavelength)[0] / 100
            )
            along_x, along_y = (part + 0 * x for part in held(x, y))
            if "phi" in term.names:
                around = (self._turning(term, r, phi, wavelength) - self._turning(term, 0 * r, phi, wavelength)) / r**2
                along_x, along_y = along_x - y * around, along_y + x * around
            return turned(along_x.nan_to_num(0, 0, 0), along_y.nan_to_num(0, 0, 0), -self.rotation)

        return slope if places_in(term) else None

    def _spread(self, size: tuple[float, float], wavelength: Tensor, error: float) -> tuple[float, float]:
        is_endless = self.size(wavelength) is None
        x, y = _measured_spread(self.ripples, self.amplitude, self._fixed(wavelength), size, is_endless, error).tolist()
        return self.turned_band(x, y)


def _finite(values: Tensor) -> Tensor:
    if not values.is_meta and not bool(constant(values).isfinite().all()):
        raise ArgumentError(
            "the formula is not finite all over the light, as at a pole or the root of a negative number. Give the "
            "element a diameter within which it holds, or add a small term, as in sqrt(r^2 + (1 um)^2)"
        )
    return values


@cached
def _reach(amplitude: Term, values: dict[str, Tensor]) -> Tensor:
    return with_features(reach_of(partial(evaluate, amplitude, values=values)), [amplitude], values)


def _factor(phase: Term, amplitude: Term, values: dict[str, Tensor], is_change: bool, x: Tensor, y: Tensor) -> Tensor:
    """Return amplitude·exp(i·phase), or its change from the value that it has far away."""
    found = evaluate(amplitude, x, y, values) * phasor(evaluate(phase, x, y, values))
    return found - _factor(phase, amplitude, values, False, *real(_FAR_AWAY)) if is_change else found


@cached
def _reach_of_change(phase: Term, amplitude: Term, values: dict[str, Tensor]) -> Tensor:
    return with_features(reach_of(partial(_factor, phase, amplitude, values, True)), [phase, amplitude], values)


@cached
def _measured_spread(
    phase: Term, amplitude: Term, values: dict[str, Tensor], size: Any, is_change: bool, error: float
) -> Tensor:
    factor = partial(_factor, phase, amplitude, values, is_change)
    return real(spread_within(lambda grid: factor(*grid.coordinates()).nan_to_num(0, 0, 0), size, error))
