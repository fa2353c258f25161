"""What an analysis has seen of the model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from otak.reliability.events.system import System
from otak.reliability.strategy.situation import Situation
from otak.reliability.surrogates.components import ComponentModel, ComponentSurrogate
from otak.reliability.surrogates.formula import FormulaSurrogate
from otak.reliability.surrogates.interface import Complement


def findings(now: Situation) -> list[str]:
    """Say what the model has that a textbook function has not."""
    surrogate, found = now.surrogate.other if isinstance(now.surrogate, Complement) else now.surrogate, []
    if isinstance(surrogate, FormulaSurrogate):
        noisy = sum(len(group.columns) for group in surrogate.model.groups if group.process.noise_ratio.any())
        return [f"noise or roughness in {noisy} output(s)"] if noisy else []
    assert isinstance(surrogate, ComponentSurrogate)
    system = surrogate.system
    for own, component in zip(surrogate.models, system.components, strict=True):
        where = f" in {system.output_names[component.output]}" * (len(surrogate.models) > 1)
        found += [f"{one}{where}" for one in (*own.model.findings(), *_rounding_and_noise(own, component.threshold))]
    return list(dict.fromkeys(found))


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
