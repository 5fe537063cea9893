"""Solving x = b + A·x by restarted GMRES, for a batch of right-hand sides on any device."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

_MOST_BASIS_BYTES = 2**31
_LONGEST_BASIS = 200


@dataclass(frozen=True)
class Solution:
    """`values` with the worst relative residual of the batch. `gain` is the largest eigenvalue of A that was seen."""

    values: Tensor
    residual: float
    gain: float
    products: int


def basis_length(vector_bytes: float) -> int:
    """Return how many vectors of this size the solver keeps."""
    return int(min(max(_MOST_BASIS_BYTES // vector_bytes, 8), _LONGEST_BASIS))


def solve_feedback(apply: Callable[[Tensor], Tensor], drive: Tensor, tolerance: float, most_products: int) -> Solution:
    """Solve  x = drive + apply(x)  for each row of `drive`, [row, entry]."""
    sizes = drive.norm(dim=-1).clamp(min=torch.finfo(drive.dtype).tiny)
    length = basis_length(drive.nbytes)
    values, remainder, gain, products = torch.zeros_like(drive), drive, 0.0, 0
    while (residual := float((remainder.norm(dim=-1) / sizes).max())) > tolerance and products < most_products:
        steps = min(length, most_products - products)
        change, projection = _cycle(apply, remainder, tolerance * sizes.cpu() / 2, steps)
        values = values + change
        remainder = drive + apply(values) - values
        products += projection.shape[-1] + 1
        if bool(projection.isfinite().all()):
            gain = max(gain, float(torch.linalg.eigvals(projection).abs().max()))
    return Solution(values, residual, gain, products)


def _cycle(apply: Callable[[Tensor], Tensor], start: Tensor, goals: Tensor, steps: int) -> tuple[Tensor, Tensor]:
    """Return the best change within the Krylov space of `start`, and A projected onto that space."""
    norms = start.norm(dim=-1, keepdim=True)
    basis = start.new_empty(len(start), steps + 1, start.shape[-1])
    basis[:, 0] = start / torch.where(norms > 0, norms, 1)
    projection = torch.zeros(len(start), steps + 1, steps, dtype=torch.complex128)
    wanted = torch.zeros(len(start), steps + 1, 1, dtype=torch.complex128)
    wanted[:, 0] = norms.cpu()
    for count in range(1, steps + 1):
        vector, known = apply(basis[:, count - 1]), basis[:, :count]
        for _ in range(2):  # Gram-Schmidt twice, which keeps the basis orthogonal to round-off
            overlaps = (known @ vector.conj().unsqueeze(-1)).conj()
            vector = vector - (overlaps.mT @ known).squeeze(-2)
            projection[:, :count, count - 1] += overlaps.squeeze(-1).cpu()
        norms = vector.norm(dim=-1, keepdim=True)
        is_new = norms > 100 * torch.finfo(start.dtype).eps
        basis[:, count] = vector * is_new / torch.where(is_new, norms, 1)
        projection[:, count, count - 1] = (norms * is_new).squeeze(-1).cpu()
        system = torch.eye(count + 1, count) - projection[:, : count + 1, :count]
        if not bool(system.isfinite().all()):
            return torch.full_like(start, torch.nan), projection[:, :count, :count]
        weights = torch.linalg.lstsq(system, wanted[:, : count + 1]).solution
        if bool(((system @ weights - wanted[:, : count + 1]).norm(dim=(-2, -1)) <= goals).all()):
            break
    return (weights.mT.to(start) @ known).squeeze(-2), projection[:, :count, :count]
