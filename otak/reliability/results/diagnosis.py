"""What an analysis has seen of the model, and what the user could do about it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otak.kriging.families.modes import HiddenModes
from otak.reliability.events.system import System
from otak.reliability.sampling.error import ErrorModel
from otak.reliability.strategy.error_rule import relative_error
from otak.reliability.strategy.situation import Situation
from otak.reliability.surrogates.components import ComponentModel, ComponentSurrogate
from otak.reliability.surrogates.formula import FormulaSurrogate
from otak.reliability.surrogates.interface import Complement, Surrogate

_TESTS_TO_TELL_NOISE = 40  # on fewer, it may be detail that is still to be learnt


def findings(now: Situation) -> list[str]:
    """Say what the model has that a textbook function has not."""
    surrogate = _of_failure(now)
    found, last = (
        [],
        ["runs far from what the surrogate predicted"] * (now.rule.calibrated and surrogate.is_discredited),
    )
    if isinstance(surrogate, FormulaSurrogate):
        noisy = sum(len(group.columns) for group in surrogate.model.groups if group.process.noise_ratio.any())
        return [f"noise or roughness in {noisy} output(s)"] * bool(noisy) + last
    assert isinstance(surrogate, ComponentSurrogate)
    system = surrogate.system
    for own, component in zip(surrogate.models, system.components, strict=True):
        where = f" in {system.output_names[component.output]}" * (len(surrogate.models) > 1)
        found += [f"{one}{where}" for one in (*own.model.findings(), *_rounding_and_noise(own, component.threshold))]
    return [*dict.fromkeys(found), *last]


def _of_failure(now: Situation) -> Surrogate:
    return now.surrogate.other if isinstance(now.surrogate, Complement) else now.surrogate


def _rounding_and_noise(own: ComponentModel, threshold: float) -> Iterator[str]:
    values, response = own.data.fitted, own.full.response
    if values.are_rounded:
        yield f"outputs rounded to steps of {values.widths.min():.3g}"
    if response.output_noise_variance and not response.has_constant_parts:
        deviation = np.sqrt(response.noise_variance) / response.warp.slope(np.array(threshold))
        yield f"noise with a standard deviation of {deviation:.2g}"


def few_failures(now: Situation, system: System) -> list[str]:
    """For an analysis that a limit cut short, say if too few runs have failed to fix even a plane."""
    failures = int((system.combine(np.nan_to_num(system.margins(now.ledger.Y), nan=1.0)) < 0).sum())
    return [f"only {failures} failing run(s)"] if failures <= now.space.dimension else []


def separate_outputs(now: Situation) -> list[str]:
    """Where one output hides several modes, say what would spare calls."""
    surrogate = _of_failure(now)
    if isinstance(surrogate, ComponentSurrogate) and any(
        isinstance(m.choice.best, HiddenModes) for m in surrogate.models
    ):
        return ["to spare calls, have the simulator return each mode as a separate output, and see DerivedOutput"]
    return []


def out_of_reach(now: Situation, budget: int) -> list[str]:
    """Say so if noise alone would leave more error than the tolerance once the budget is spent.

    Runs only average noise out, so its part of the error falls as `Calibration.remaining_uncertainty` does.
    """
    calibration = now.surrogate.calibration
    if not now.rule.calibrated or calibration.tests < _TESTS_TO_TELL_NOISE or now.sample.probability == 0:
        return []
    if (noise_share := ErrorModel.of(now.surrogate, now.sample).noise_share) < 1 / 2:
        return []
    at_the_end = replace(calibration, tests=calibration.tests + max(0, budget - now.ledger.calls))
    fall = at_the_end.remaining_uncertainty / calibration.remaining_uncertainty
    if not 1.2 * now.tolerance < (attainable := relative_error(now, now.sample) * noise_share * fall) < np.inf:
        return []
    return [
        f"noise puts the tolerance of {now.tolerance:.2g} out of reach in {budget} calls; "
        f"about {attainable / noise_share:.2g} can be had, with setSurrogateTolerance"
    ]
