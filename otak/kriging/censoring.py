"""From a fit of the plain values to a model of all the runs.

The fit is conditioned on the runs that only tell an interval. A group of held-out runs that it rules out, or that tells
nothing of the response, becomes a constant branch behind a gate.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from otak.kriging.families import classifier
from otak.kriging.models import PLAUSIBLE, Clipped, Constant, Gate, Model, OriginalScales, TransformedProcess
from otak.kriging.observations import NEGLIGIBLE, SLIGHT, Observations, membership
from otak.kriging.propagation import noisiest_plausible, propagate

_CELL_NOISES = (0.4, 0.12, 0.03)  # of a cell's width: what the process may miss of the response, the largest first


@dataclass(frozen=True, eq=False)
class FullModel:
    """The ``response`` between its ``caps``, but for each code in ``switches`` where its classifier is positive."""

    response: TransformedProcess
    caps: tuple[float, float] = (-np.inf, np.inf)
    switches: Mapping[str, classifier.Classifier] = field(default_factory=dict)  # by the repr of the code

    @property
    def nested(self) -> Model:
        """The model that predicts. Where two codes could come, the first holds."""
        model: Model = Clipped(self.response, *self.caps) if np.isfinite(self.caps).any() else self.response
        for code, switch in reversed(list(self.switches.items())):
            model = Gate(switch, model, Constant(float(code)))
        return model


def complete(
    fit: TransformedProcess, data: Observations, seeks_noise: bool, earlier: Mapping[str, classifier.Classifier]
) -> FullModel:
    """Add to a ``fit`` of ``data.fitted`` what the intervals tell. ``earlier`` switches lend their hyperparameters.

    If otak ``seeks_noise``, any noise in the fit is its own finding, and not the user's statement.
    """
    response = _with_noise_explained(fit, data.fitted) if seeks_noise else fit
    bounded, switches, caps = np.zeros(len(data), dtype=bool), {}, [-np.inf, np.inf]
    for code in dict.fromkeys(data.y[data.held_out].tolist()):
        rows = data.held_out & (data.y == code)
        group = data.at(rows)
        if rules_out(fit, group):
            sides, known = membership(data.inputs, rows).without_duplicates(), earlier.get(repr(code))
            switches[repr(code)] = classifier.refit(sides, known) if known else classifier.choose(sides)
            continue
        bounded |= rows
        if (group.low[0], group.high[0]) in ((-np.inf, code), (code, np.inf)):
            caps[int(group.high[0] == np.inf)] = code
    if bounded.any():
        response = with_bounds(response, data.at(bounded))
    return FullModel(response, (caps[0], caps[1]), switches)


def rules_out(fit: TransformedProcess, group: Observations) -> bool:
    """Tell whether the fit cannot account for a group of held-out runs: for one of them, or for all together."""
    tells_nothing = (np.isinf(group.low) & np.isinf(group.high)).any()
    if tells_nothing or fit.has_constant_parts or not fit.process.can_be_conditioned:
        return True
    mean, std = fit.predict(group.inputs)
    shortfalls = np.maximum(fit.warp(group.low) - mean, mean - fit.warp(group.high))
    z = shortfalls / np.sqrt(std**2 + _misfit_variance(fit))
    return bool(max(z.max(), z.sum() / np.sqrt(len(z))) > PLAUSIBLE)


def with_bounds(fit: TransformedProcess, group: Observations) -> TransformedProcess:
    """Condition on further runs, of which only the intervals are known."""
    old, noise_variance, X = fit.process, _misfit_variance(fit), fit.inputs(group.inputs)
    room = NEGLIGIBLE * np.sqrt(noise_variance)  # an interval must have a width
    low, high = fit.warp(group.low) - room, fit.warp(group.high) + room
    mean, std = old.predict(X)
    process = replace(
        old,
        X=np.vstack([old.X, X]),
        y=np.append(old.y, np.clip(mean, low, high)),
        noise_ratio=np.append(old.noise_ratio, 10 * (std**2 + noise_variance) / old.variance),  # sites start weak
    )
    posterior = propagate(process, np.arange(len(process.y)) >= len(old.y), low, high, noise_variance)
    return replace(fit, process=posterior.process, original=OriginalScales(fit.noise_variance, fit.scale))


def with_cells(fit: TransformedProcess, data: Observations) -> TransformedProcess:
    """Read rounded outputs that came more than once as their cells. As noisy values, they would pin far less."""
    _, which, counts = np.unique(data.y, return_inverse=True, return_counts=True)
    if not (rows := counts[which] > 1).any():
        return fit
    low, high = fit.warp(data.low[rows]), fit.warp(data.high[rows])

    def candidates() -> Iterator[tuple[TransformedProcess, float]]:
        process = fit.process
        for noise_variance in ((np.array(_CELL_NOISES) * np.median(high - low)) ** 2).tolist():
            process, log_evidence = propagate(process, rows, low, high, noise_variance)
            yield replace(fit, process=process, original=OriginalScales(noise_variance, fit.scale)), log_evidence

    return noisiest_plausible(candidates())


def _with_noise_explained(fit: TransformedProcess, data: Observations) -> TransformedProcess:
    """Put the noise that was fitted down to rounding if it is smaller than a cell, and else to the simulator."""
    if fit.original is not None or data.threshold is None:  # a classifier has judged its own noise
        return fit
    nearest = np.abs(data.y - data.threshold).argmin()
    cell = fit.warp(data.high[nearest]) - fit.warp(data.low[nearest]) if data.are_rounded else 0.0
    if 0 < fit.noise_variance < cell**2:
        return with_cells(fit, data.without_duplicates()) if fit.process.can_be_conditioned else fit
    return replace(fit, noise_is_output=True) if fit.noise_variance >= (NEGLIGIBLE * fit.scale) ** 2 else fit


def _misfit_variance(fit: TransformedProcess) -> float:
    """The noise, and a slight error: an exact fit must not turn a smooth knee before a cap into a contradiction."""
    return fit.noise_variance + (SLIGHT * fit.scale) ** 2 + 1e-200
