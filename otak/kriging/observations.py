"""What the runs tell of an output: for each, a value, an interval, or nothing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from otak._arguments import Array
from otak.kriging.trends import spread

# The coordinates of the inputs: their own units, or each one's normal score.
PHYSICAL, STANDARD = "physical", "standard"

# No noise, noise to estimate, or the (n,) known variances.
Noise = None | Literal["estimate"] | Array

# As shares of the outputs' standard deviation: an error that no result depends on, and one that is worth a few
# per cent of a small probability.
NEGLIGIBLE, SLIGHT = 1e-3, 1e-2


@dataclass(frozen=True, eq=False)
class Observations:
    """The runs of one output. The *response* is the continuous quantity behind what the model prints.

    Attributes
    ----------
    inputs : mapping of (n, d) arrays
        The points, in each of the coordinates that a model may choose among.
    y : array of shape (n,), or (n, k) for outputs that share a model
        The outputs.
    low, high : arrays like ``y``
        The interval that each response lies in. It is the point ``y`` for a plain value, a cell for a rounded one,
        a half-line for a cap or for a side of the threshold, and the whole line for a code that tells nothing.
    held_out : boolean array of shape (n,)
        The runs whose ``y`` would mislead a fit. A model is fitted on the others, and then conditioned on these.
    noise
        What is known of the noise on ``y``.
    threshold, others
        The level that the output will be compared with, if there is one, and further levels that the same model must
        serve for.
    """

    inputs: Mapping[str, Array]
    y: Array
    low: Array
    high: Array
    held_out: Array
    noise: Noise = None
    threshold: float | None = None
    others: Sequence[float] = ()

    @classmethod
    def of_values(
        cls, inputs: Mapping[str, Array], y: Array, threshold: float | None = None, others: Sequence[float] = ()
    ) -> Observations:
        """Take every output at face value."""
        return cls(inputs, y, y, y, np.zeros(len(y), dtype=bool), None, threshold, others)

    def __len__(self) -> int:
        return len(self.y)

    @property
    def dimension(self) -> int:
        return int(self.inputs[PHYSICAL].shape[1])

    @property
    def standard_if_any(self) -> str:
        """The coordinates in which the points are most evenly spread."""
        return STANDARD if STANDARD in self.inputs else PHYSICAL

    @property
    def widths(self) -> Array:
        return self.high - self.low

    @property
    def are_rounded(self) -> bool:
        """Whether some responses are only known within a finite cell."""
        return bool(((self.widths > 0) & np.isfinite(self.widths)).any())

    @property
    def are_sides(self) -> bool:
        """Whether the runs only tell which side of the threshold they are on."""
        return bool(np.isinf(self.widths).all())

    @property
    def fitted(self) -> Observations:
        """The runs that are not held out."""
        return self.at(~self.held_out) if self.held_out.any() else self

    def at(self, rows: Array) -> Observations:
        """Return some of the runs."""
        return replace(
            self,
            inputs={name: X[rows] for name, X in self.inputs.items()},
            y=self.y[rows],
            low=self.low[rows],
            high=self.high[rows],
            held_out=self.held_out[rows],
            noise=self.noise[rows] if isinstance(self.noise, np.ndarray) else self.noise,
        )

    def with_values(self, y: Array) -> Observations:
        """Return the same points with other outputs, taken at face value."""
        return replace(self, y=y, low=y, high=y)

    def with_intervals(self, rows: Array, low: Any, high: Any, held_out: bool = False) -> Observations:
        """Say that the responses of the flagged ``rows`` are only known to lie between ``low`` and ``high``."""
        return replace(
            self,
            low=np.where(rows, low, self.low),
            high=np.where(rows, high, self.high),
            held_out=np.where(rows, held_out, self.held_out),
        )

    def as_sides(self, is_above: Array) -> Observations:
        """Say that each run that is not held out only tells whether it ``is_above`` the threshold."""
        assert self.threshold is not None
        low, high = np.where(is_above, self.threshold, -np.inf), np.where(is_above, np.inf, self.threshold)
        return self.with_intervals(~self.held_out, low, high)

    def without_duplicates(self) -> Observations:
        """Replace points that are too close to tell apart by one, with their mean output."""
        labels = duplicate_labels(self.inputs[self.standard_if_any])  # a heavy tail would crush the other points
        first, counts = np.unique(labels, return_index=True, return_counts=True)[1:]
        if len(first) == len(self):
            return self

        def merged(values: Array) -> Array:
            means = values[first]
            for label in np.flatnonzero(counts > 1):
                means[label] += (values[labels == label] - means[label]).mean(axis=0)
            return means

        distinct, y = self.at(first), merged(self.y)
        moved = y - distinct.y
        inputs = {name: merged(X) for name, X in self.inputs.items()}
        return replace(distinct, inputs=inputs, y=y, low=distinct.low + moved, high=distinct.high + moved)


def membership(inputs: Mapping[str, Array], is_member: Array) -> Observations:
    """Return what a classifier learns a region from: a response that is positive at the flagged runs."""
    return Observations.of_values(inputs, np.where(is_member, 1.0, -1.0), 0.0).as_sides(is_member)


def duplicate_labels(X: Array) -> Array:
    """Label the (n,) points so that those too close to tell apart share a label, counted from 0."""
    scaled = (X - X.mean(axis=0)) / spread(X)
    are_close = cdist(scaled, scaled, "chebyshev") < 1e-5
    return np.arange(len(X)) if are_close.sum() == len(X) else connected_components(are_close, directed=False)[1]
