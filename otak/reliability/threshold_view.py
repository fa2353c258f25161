"""What a user's learning function is given in the AK classes."""

from __future__ import annotations

from typing import Any

from otak._arguments import as_table
from otak.reliability.belief import Belief


class ThresholdView:
    """The surrogate as a user's learning function sees it: physical points in, negative on failure."""

    def __init__(self, belief: Belief) -> None:
        self._belief = belief

    def predict(self, X: Any, return_std: bool = False) -> Any:
        space = self._belief.space
        _, mean, std = self._belief.deciding(space.at(as_table(X, "X", space.dimension)))
        return (mean, std) if return_std else mean
