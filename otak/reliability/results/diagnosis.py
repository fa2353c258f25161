"""What a run has seen of the model, and what it would take to finish it."""

from __future__ import annotations

import numpy as np

from otak._arguments import Array
from otak.kriging.fit import Fit
from otak.kriging.modes import mode_count
from otak.reliability.events.system import Component
from otak.reliability.strategy.error_rule import relative_error
from otak.reliability.strategy.situation import Situation
from otak.reliability.surrogates.components import ComponentSurrogate
from otak.reliability.surrogates.formula import FormulaSurrogate
from otak.reliability.surrogates.interface import Complement
from otak.reliability.surrogates.rounding import rounding_step

_FEW_FAILURES = 5
_RATES = (0.5, 2.0)  # the error falls as a power of the calls: at worst as in Monte Carlo
_FARTHEST_GUESS = 10  # times the calls so far


def findings(now: Situation) -> list[str]:
    """Say what the model has that a textbook function has not."""
    surrogate, found = now.surrogate.other if isinstance(now.surrogate, Complement) else now.surrogate, []
    if isinstance(surrogate, FormulaSurrogate):
        noisy = sum(len(group.columns) for group in surrogate.model.groups if group.process.noise_ratio.any())
        return [f"noise or roughness in {noisy} output(s)"] if noisy else []
    assert isinstance(surrogate, ComponentSurrogate)
    system = surrogate.system
    for index, (fit, component) in enumerate(zip(surrogate.fits, system.components, strict=True)):
        where = f" in {system.output_names[component.output]}" * (len(surrogate.fits) > 1)
        has_scatter = bool(surrogate.scatter and surrogate.scatter[index])
        found += [
            f"{one}{where}"
            for one in _features(fit, component, has_scatter, rounding_step(now.space, component, now.ledger))
        ]
    return list(dict.fromkeys(found))


def _features(fit: Fit, component: Component, has_scatter: bool, step: float) -> list[str]:
    noise = np.sqrt(fit.noise_variance) / fit.warp.slope(np.array(component.threshold))
    modes, is_verdict = mode_count(fit.process.trend, fit.process.X), fit.is_classifier and not step
    features = {
        f"about {modes} hidden modes": modes > 1,
        "a jump at the threshold, or a pass-or-fail output": is_verdict,
        "two branches, with a jump or a sharp kink between them": fit.switch is not None,
        **{f"a jump to the value {regime.value:.6g}": True for regime in fit.regimes},
        f"outputs rounded to steps of {step:.3g}": step > 0,
        f"noise with a standard deviation of {noise:.2g}": has_scatter and not fit.is_classifier,
        "noise in which side a run falls on, or too few runs to rule it out": has_scatter and is_verdict,
    }
    return [feature for feature, is_there in features.items() if is_there]


def outlook(now: Situation, history: Array, failures: int) -> list[str]:
    """For a run that a limit cut short: what it lacks, and about how many more calls it would need."""
    notes, calls = [f"only {failures} failing run(s)"] * (failures < _FEW_FAILURES), max(now.ledger.calls, 1)
    excess = relative_error(now, now.estimate.sample if now.estimate else now.sample) / now.tolerance
    factor = max(excess, 1.0) ** (1 / _rate(history))
    if factor > _FARTHEST_GUESS:
        return [*notes, f"convergence would probably take over {(_FARTHEST_GUESS - 1) * calls} more calls"]
    more = calls * (factor - 1) + 10  # and the guard's
    return [*notes, f"convergence would take about {float(f'{more:.1g}'):.0f} more calls"]


def _rate(history: Array) -> float:
    """Return the power of the calls at which the interval has narrowed, over the later two thirds of the run."""
    calls, _, lower, upper = history[(history[:, 0] > history[-1, 0] / 3) & (history[:, 3] > history[:, 2])].T
    if len(calls) < 5:
        return _RATES[1]
    return float(np.clip(-np.polyfit(np.log(calls), np.log((upper - lower) / (upper + lower)), 1)[0], *_RATES))
