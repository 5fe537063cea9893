"""The steady state of a loop in the graph, with its gradient by the implicit function theorem.

A few edges, the *returns*, are cut so that the rest has no loop. One round trip then maps the light x at their ends
to b + A·x, and the steady state solves x = b + A·x.
"""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from optisys.execution.run import Run
from optisys.fields.field import Light
from optisys.fields.polar.grid import PolarGrid
from optisys.numerics.krylov import solve_feedback
from optisys.numerics.transforms import is_transformed
from optisys.planning.program import Stage
from optisys.runtime.errors import ArgumentError, NumericalError
from optisys.runtime.places import without_warnings

MOST_ROUND_TRIPS = 1000
_MOST_GAIN = 1.001  # beyond the edges' own errors
_CHECK_SLACK = 3  # for the round-off of one more round trip
_SINGLE_PRECISION_TOLERANCE = 2e-5


class Loop:
    """The nodes of one loop within a run."""

    def __init__(self, run: Run, stage: Stage) -> None:
        self.run, self.stage = run, stage
        self.name = f"the loop through {', '.join(name for name in run.bench.nodes if name in stage.nodes)}"
        self.tolerance = run.bench.loop_tolerance

    def solve(self) -> None:
        """Leave the steady state in the run."""
        run = self.run
        if is_transformed():
            raise ArgumentError(
                f"{self.name} is solved by iteration, which forward mode and torch.func cannot follow. "
                "Use backward() or torch.autograd.grad, and a batch in place of vmap"
            )
        run.arrived |= {link: run.carry(link) for link in self.stage.entries if link not in run.arrived}
        if run.bench.device.type == "meta":
            self._round_trip(None)
            return
        with torch.no_grad(), self._trial():
            self.blanks = self._round_trip(None)
            self.batch = torch.Size(np.broadcast_shapes(*(light.batch_shape for light in self.blanks)))
            drive = self._pack(self.blanks)
            if drive.dtype == torch.complex64:
                self.tolerance = max(self.tolerance, _SINGLE_PRECISION_TOLERANCE)
            # The solver's vectors have length one; at the drive's size, taking the drive away again loses no digits.
            size = drive.norm(dim=-1, keepdim=True)
            steady = self._steady(
                lambda x: (self._map(x * size) - drive) / size.clamp(min=1e-30), drive, check=self._map
            )
        leaf = steady.requires_grad_(torch.is_grad_enabled() and self._is_trained(steady))
        returned = self._map(leaf)
        if leaf.requires_grad:
            pull_back = functools.partial(self._pull_back, returned=returned, leaf=leaf)
            attached = _SteadyState.apply(returned, leaf.detach(), pull_back)  # type: ignore[no-untyped-call]
            with self._trial():
                self._round_trip(self._unpack(attached), carry=False)

    def _is_trained(self, steady: Tensor) -> bool:
        """Whether anything that the round trip depends on needs a gradient."""
        with self._trial():
            return self._map(steady).requires_grad

    def _pull_back(self, gradient: Tensor, returned: Tensor, leaf: Tensor) -> Tensor:
        """Solve the adjoint problem  g = gradient + Aᴴ·g."""
        return self._steady(
            lambda v: torch.autograd.grad(returned, leaf, v, retain_graph=True)[0], gradient.resolve_conj()
        )

    def _steady(
        self, apply: Callable[[Tensor], Tensor], drive: Tensor, check: Callable[[Tensor], Tensor] | None = None
    ) -> Tensor:
        solution = solve_feedback(apply, drive, self.tolerance, MOST_ROUND_TRIPS)
        residual = solution.residual
        if check is not None and residual <= self.tolerance:  # an element that is not linear would show here
            misfit = (check(solution.values) - solution.values).norm(dim=-1) / drive.norm(dim=-1)
            residual = float(misfit.nan_to_num().max()) / _CHECK_SLACK
        if solution.gain > _MOST_GAIN:
            raise NumericalError(
                f"{self.name} does not converge: a round trip multiplies some light's amplitude by "
                f"{solution.gain:.4g}, so it has no steady state. Lower its gain, or join its ports by a splitter"
            )
        if not residual <= self.tolerance:
            raise NumericalError(
                f"{self.name} does not converge: after {solution.products} round trips its residual is {residual:.1g}, "
                f"and loop_tolerance is {self.tolerance:g}. Its elements must be linear and have some loss. "
                "Add a stop that damps high modes, or raise loop_tolerance"
            )
        return solution.values

    def _map(self, values: Tensor) -> Tensor:
        return self._pack(self._round_trip(self._unpack(values)))

    def _round_trip(self, returning: list[Light] | None, carry: bool = True) -> list[Light]:
        """Run the nodes with this light at the ends of the returns, or none, and return what comes round."""
        run, returns = self.run, self.stage.returns
        run.arrived |= {link: returning[number] if returning else None for number, link in enumerate(returns)}
        for name in self.stage.nodes:
            run.run_node(name)
        for link in returns:
            del run.arrived[link]
        return [run.carry(link) for link in returns] if carry else []

    @contextmanager
    def _trial(self) -> Iterator[None]:
        """The solver's trial fields are no light of the system: they are neither recorded nor warned of."""
        self.run.is_trial = True
        try:
            with without_warnings():
                yield
        finally:
            self.run.is_trial = False

    def _pack(self, lights: list[Light]) -> Tensor:
        """Return the light as [batch member, entry], weighted so that the squared length is the power."""
        parts = []
        for light in lights:
            samples = light.components() * _root_of_areas(light)
            parts.append(samples.expand(*self.batch, *samples.shape[-3:]).reshape(self.batch.numel(), -1))
        return torch.cat(parts, -1)

    def _unpack(self, values: Tensor) -> list[Light]:
        shapes = [light.components().shape[-3:] for light in self.blanks]
        lights: list[Light] = []
        for light, shape, part in zip(self.blanks, shapes, values.split([s.numel() for s in shapes], -1), strict=True):
            samples = part.reshape(*self.batch, *shape) / _root_of_areas(light)
            lights.append(light.with_components(samples))
        return lights


def _root_of_areas(light: Light) -> Tensor | float:
    """Return the root of the area that each sample stands for."""
    if not isinstance(grid := light.grid, PolarGrid):
        return math.sqrt(math.prod(grid.pitch))
    return (grid.ring_areas(light.device, light.dtype.to_real()) / grid.shape[0]).sqrt()


class _SteadyState(torch.autograd.Function):
    """Gives the steady state, and sends its gradient into one round trip as if through endlessly many."""

    @staticmethod
    def forward(ctx: Any, returned: Tensor, steady: Tensor, pull_back: Callable[[Tensor], Tensor]) -> Tensor:
        ctx.pull_back = pull_back
        return steady.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return ctx.pull_back(gradients[0]), None, None
