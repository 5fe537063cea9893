"""Error bars from the Fisher information, and the combinations of variables of which the data say nothing."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import networkx as nx
import torch
from torch import Tensor

from optisys.calibration.initial_guess import MARKED
from optisys.calibration.model import FitModel, Linearization
from optisys.optimization.information import WIDEST

_PART = 0.01  # of a direction, from which a variable has a part in it
_ROUND_OFF = {torch.complex128: 1e-6, torch.complex64: 1e-4}  # as a tolerance


@dataclass(frozen=True)
class Uncertainty:
    """How well some measurements determine some variables. All is in SI.

    Attributes:
        errors: by variable, the standard deviation: a float, or a tensor of its shape. It is `inf` where the data
            do not determine it, and NaN after a fit of arrays, which gives no error bars.
        names: those of the variables' entries, such as `laser.center[0]`.
        covariance: of those entries, [entry, entry]. An entry that is not determined has NaN beside the diagonal.
        undetermined: groups of entries that can change together with no effect that the data would show.
    """

    errors: dict[str, Any]
    names: list[str]
    covariance: Tensor
    undetermined: list[list[str]]

    @property
    def correlations(self) -> Tensor:
        """The covariance over the product of the errors, [entry, entry]."""
        errors = self.covariance.diagonal().sqrt()
        return self.covariance / errors / errors[:, None]


def plain(values: dict[str, Tensor]) -> dict[str, Any]:
    """Return values as users get them: floats, or tensors on the CPU."""
    return {name: value.detach().cpu().clone() if value.ndim else value.item() for name, value in values.items()}


def uncertainty_of(model: FitModel, linear: Linearization) -> tuple[Uncertainty, Tensor]:
    """Return the uncertainty about a point, and the covariance within the directions that are determined.

    A direction is not, if its error bar is so wide that the light would be quite other there, or if its information
    is no more than the error of the model's derivatives would feign.
    """
    widths = torch.where(model.prior_weights > 0, 1 / model.prior_weights, 0)
    slopes = linear.jacobian * linear.noise.weights(linear.readings)[:, None] * model.scales
    values, vectors = torch.linalg.eigh(slopes.mT @ slopes)
    error = max(model.tolerance or 0.0, _ROUND_OFF[model.study.system.dtype]) / 3
    feigned = (error * MARKED * float(linear.noise.root(linear.readings).norm())) ** 2
    information = vectors * values.where(values > feigned, 0) @ vectors.mT / model.scales / model.scales[:, None]
    units = model.scales.maximum(widths)
    values, vectors = torch.linalg.eigh((information + torch.diag(model.prior_weights**2)) * units * units[:, None])
    is_known = values > max(WIDEST**-2, 1e-14 * float(values.max()))
    known = (vectors[:, is_known] / values[is_known]) @ vectors[:, is_known].mT * units * units[:, None]
    blind = (vectors[:, ~is_known] @ vectors[:, ~is_known].mT).cpu()
    is_blind = blind.diagonal() > _PART**2
    links = (blind.abs() > _PART**2) & is_blind & is_blind[:, None]
    groups: Iterable[set[int]] = nx.connected_components(nx.Graph(list(map(tuple, links.nonzero().tolist()))))
    covariance = known.cpu().where(~(is_blind | is_blind[:, None]), math.nan)
    covariance.diagonal()[is_blind] = math.inf
    undetermined = [[model.names[entry] for entry in sorted(group)] for group in groups]
    return Uncertainty(
        plain(model.unpacked(covariance.diagonal().sqrt())), model.names, covariance, undetermined
    ), known


def in_words(undetermined: list[list[str]]) -> list[str]:
    """Return a warning for each group."""
    return [
        f"the data do not determine '{group[0]}', so it has no error bar. Leave it out, or give it a prior"
        if len(group) == 1
        else f"the data cannot tell apart {', '.join(map(repr, group))}, so these have no error bars. Leave one out, "
        "give it a prior, or add a frame in which they act differently"
        for group in undetermined
    ]
