"""Model choice for a limit state: the evidence may also find modes, active directions, noise or a jump."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otak._arguments import Array
from otak.kriging import classifier, directions, jumps, mode_fitting, selection
from otak.kriging.fit import PHYSICAL, Fit
from otak.kriging.likelihood import Search
from otak.kriging.modes import EnvelopeTrend
from otak.kriging.selection import Choice, Data, Recipe

_OPEN = Recipe()
_NEARLY_EXACT = 1e-3  # leave-one-out error, over the outputs' spread
_NOISE_HANDICAP = 3.0
_RUNS_TO_TELL_NOISE = 20  # per input
_ANGLE_HANDICAP = 1.5
_JUMP_HANDICAP = 25.0  # branches that are chosen to suit the runs gain nearly that on a continuous output
_CORRECTIONS = 3  # rounds of moving runs between branches


def update(data: Data, previous: Choice | None, rechoose: bool, may_be_rough: bool) -> Choice:
    """Refit the best model, or choose again among all families, as `selection.update` does among smooth ones.

    Noise, modes and branches compete only if the model ``may_be_rough``. Rounding is noise beyond dispute.
    """
    n, dimension = data.inputs[PHYSICAL].shape
    may_toggle = may_be_rough and not data.step
    is_noisy = may_be_rough and (not may_toggle or (previous is not None and previous.best.noise_variance > 0))
    data = replace(data, noise="estimate" if is_noisy else None)
    if previous is not None and not rechoose and not selection.is_due(previous, n):
        retune = selection.is_due_for_tuning(previous, n)
        if (best := _refit(data, previous.best, "nearby" if retune else "none")) is not None:
            return replace(previous, best=best, tuned_at=n if retune else previous.tuned_at)
    has_gap = classifier.has_gap(data)
    if has_gap and len(np.unique(data.y)) == 2:
        return Choice(classifier.choose(data), n, n)
    earlier = {_family(fit): fit for fit in (*previous.rivals, previous.best)} if previous else {}
    fits = [best := selection.choose(_OPEN, data, earlier.get("smooth"))]
    is_exact = (best.process.left_out_residuals.std(axis=0) <= _NEARLY_EXACT * best.process.y.std(axis=0)).all()
    if n >= 2 * dimension + 12 and (is_noisy or not is_exact):
        if data.threshold is not None and (rotated := directions.fit(data, best, earlier.get("rotated"))):
            fits.append(rotated)
        if may_be_rough and data.y.ndim == 1:
            fits.append(mode_fitting.fit(data, earlier.get("modes")))
        best = max(fits, key=score)
        if may_be_rough and data.threshold is not None and not has_gap:
            best = max([best, *_with_jumps(data, fits[0], best, earlier.get("jump"))], key=score)
        if may_toggle and (toggled := _refit(replace(data, noise=None if is_noisy else "estimate"), best, "wide")):
            best = max(best, toggled, key=score)
    if has_gap and (threshold := data.threshold) is not None:
        best = max(
            best, classifier.choose(data), key=lambda one: classifier.sign_score(one, data.y > threshold, threshold)
        )
    return Choice(best, n, n, rivals=tuple(fit for fit in fits if _family(fit) != _family(best)))


def _with_jumps(data: Data, smooth: Fit, best: Fit, earlier: Fit | None) -> Iterator[Fit]:
    """Fit two branches: from those of an ``earlier`` fit, and from where a step would help the fits that have none."""
    starts = [jumps.guess(data, fit) for fit in dict.fromkeys([smooth, best])]
    starts.append(jumps.likelier(earlier, data.inputs, data.y) if earlier else None)
    has_modes = any(fit and isinstance(fit.process.trend, EnvelopeTrend) for fit in (best, earlier))
    tried: set[bytes] = set()
    for branches in starts:
        last = -np.inf
        for _ in range(1 + _CORRECTIONS):
            if branches is None or not jumps.are_two(branches) or (key := (branches ^ branches[0]).tobytes()) in tried:
                break
            tried.add(key)
            yield (fit := _on_branches(data, branches, has_modes))
            if score(fit) < last:
                break
            last, branches = score(fit), jumps.corrected(data, fit)


def _on_branches(data: Data, branches: Array, has_modes: bool) -> Fit:
    runs = jumps.labelled(data, branches)
    fit = max([selection.choose(_OPEN, runs, None), *([mode_fitting.fit(runs, None)] if has_modes else [])], key=score)
    return replace(fit, switch=classifier.choose(jumps.sides(data, branches)))


def afresh(data: Data, best: Fit) -> Iterator[Fit]:
    """Fit modes, then a smooth model, with nothing of the ``best`` fit but whether there is noise."""
    data = replace(data, noise="estimate" if best.noise_variance else None)
    yield mode_fitting.fit(data, None)
    yield selection.choose(_OPEN, data, None)


def score(fit: Fit) -> float:
    """Return the leave-one-out density, less a handicap for what was fitted to all the runs."""
    angles = 0 if fit.axes is None else len(fit.axes) * (len(fit.axes) - 1) / 2
    switch = 0 if fit.switch is None else classifier.sign_score(fit.switch, fit.branches, 0.0) - _JUMP_HANDICAP
    return fit.score() + switch - _noise_handicap(fit) - _ANGLE_HANDICAP * angles


def _noise_handicap(fit: Fit) -> float:
    """On few runs, noise may be detail that is still to be learnt. On many, an interpolator that ties only apes it."""
    if not fit.noise_variance:
        return 0.0
    process, (n, dimension) = fit.process, fit.process.X.shape
    is_most_of_the_error = process.noise_ratio.mean() > np.median(process.factors.leave_one_out()[1]) / 2
    return float(_NOISE_HANDICAP * max(1 - is_most_of_the_error * n / (_RUNS_TO_TELL_NOISE * dimension), -1))


def _family(fit: Fit) -> str:
    if fit.is_classifier:
        return "classifier"
    if fit.switch is not None:
        return "jump"
    return "modes" if isinstance(fit.process.trend, EnvelopeTrend) else "smooth" if fit.axes is None else "rotated"


def _refit(data: Data, old: Fit, search: Search) -> Fit | None:
    if old.is_classifier:
        return classifier.refit(data, old)
    if old.switch is not None:
        if not jumps.are_two(branches := jumps.likelier(old, data.inputs, data.y)):
            return None
        fit = _refit(jumps.labelled(data, branches), replace(old, switch=None), search)
        return fit and replace(fit, switch=classifier.refit(jumps.sides(data, branches), old.switch))
    return (
        mode_fitting.refit(data, old, search) if _family(old) == "modes" else selection.refit(_OPEN, data, old, search)
    )
