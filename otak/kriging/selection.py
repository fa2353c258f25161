"""Model selection: the families compete on one score, whenever the design has grown enough to change the answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from otak.kriging.families import FAMILIES
from otak.kriging.families.family import Family, FitInputs
from otak.kriging.likelihood import Search
from otak.kriging.models import TransformedProcess

# The factors by which the design grows before the families compete again, and before the length scales are tuned again.
RECHOICE_GROWTH = 1.15
RETUNE_GROWTH = 1.04
_RESEARCH_GROWTH = 1.5
_FAR_BEHIND = 0.3  # in log density per run


@dataclass(frozen=True, eq=False)
class Choice:
    """The latest fit of each family that competed, and the name of the ``winner``, which alone is kept up to date.

    ``chosen_at`` and ``tuned_at`` are the sizes of the design when it won, and when its hyperparameters were fitted.
    ``searched_at`` is its size when each family was last searched.
    ``source`` tells which of the user's surrogates the choice was made for.
    """

    fits: Mapping[str, TransformedProcess]
    winner: str
    chosen_at: int
    tuned_at: int
    searched_at: Mapping[str, int] = field(default_factory=dict)
    source: str = ""

    @property
    def best(self) -> TransformedProcess:
        return self.fits[self.winner]

    def is_due(self, size: int) -> bool:
        """Tell whether the design has grown enough to choose again."""
        return size >= RECHOICE_GROWTH * self.chosen_at


def update(given: FitInputs, previous: Choice | None, rechoose: bool = False) -> Choice:
    """Refit the winner of the ``previous`` choice; choose again if that is due, is asked for, or the refit fails."""
    size, given = len(given.data), _with_noise_as_before(given, previous.best if previous else None)
    if previous is not None and not rechoose and not previous.is_due(size):
        search: Search = "nearby" if size >= RETUNE_GROWTH * previous.tuned_at else "none"
        if fit := _family(previous.winner).refit(given, previous.best, search):
            tuned_at = previous.tuned_at if search == "none" else size
            return replace(previous, fits={**previous.fits, previous.winner: fit}, tuned_at=tuned_at)
    return _choose(given, previous)


def _choose(given: FitInputs, previous: Choice | None) -> Choice:
    """Fit every family that applies. The winner is then tried with a nugget if it has none, and without if it has.

    A search costs much more than a refit. So a family that is far behind the last winner is only refitted, until the
    design has grown by half since it was searched.
    """
    fits: dict[str, TransformedProcess] = {}
    data, given, searched_at = given.data, replace(given, fits=fits), dict(previous.searched_at if previous else {})
    to_beat = -np.inf
    if previous and len(previous.fits) > 1 and (leader := _family(previous.winner).refit(given, previous.best, "none")):
        to_beat = _family(previous.winner).score(leader, data) - _FAR_BEHIND * len(data)
    for family in FAMILIES:
        if not family.applies(given):
            continue
        earlier = previous.fits.get(family.name) if previous else None
        is_recent = to_beat > -np.inf and len(data) < _RESEARCH_GROWTH * searched_at.get(family.name, 0)
        fit = family.refit(given, earlier, "nearby") if earlier and is_recent else None
        if fit is None or family.score(fit, data) > to_beat:
            fit, searched_at[family.name] = family.fit(given, earlier), len(data)
        if fit:
            fits[family.name] = fit
    name = max(fits, key=lambda name: _family(name).score(fits[name], data))
    winner = _family(name)
    if given.may_be_irregular and given.smooth_fit_falls_short and not data.are_rounded:
        toggled = replace(given, data=replace(data, noise="estimate" if data.noise is None else None))
        if other := winner.refit(toggled, fits[name], "wide"):
            fits[name] = max(fits[name], other, key=lambda fit: winner.score(fit, data))
    return Choice(fits, name, len(data), len(data), searched_at)


def _with_noise_as_before(given: FitInputs, best: TransformedProcess | None) -> FitInputs:
    """Estimate a nugget if the best fit so far has one. Rounded outputs have one from the start."""
    if not given.may_be_irregular or not given.recipe.is_blank:
        return given
    is_noisy = given.data.are_rounded or (best is not None and best.noise_variance > 0)
    return replace(given, data=replace(given.data, noise="estimate" if is_noisy else None))


def _family(name: str) -> Family:
    return next(family for family in FAMILIES if family.name == name)
