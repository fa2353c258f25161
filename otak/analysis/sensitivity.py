"""Sobol' indices from an existing sample."""

from __future__ import annotations

import itertools
import numbers
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import openturns as ot

from otak.storage.registry import saved_as

from .._arguments import Array, as_count, as_table, check_same_length, column_names, draw_seed
from ._mixture import explained_share, import_mixture, normal_scores, parameter_count

# Rules of thumb, which decide when to warn and have no effect on the indices.
_POINTS_PER_PARAMETER = 20
_LARGEST_UNEXPLAINED_SHARE = 0.1
_LARGEST_VARIANCE_ERROR = 0.2


@saved_as("mixture sensitivity")
class GaussianMixtureSensitivity:
    """Sobol' indices from any sample of inputs and outputs, with no special design.

    For a group u of inputs, a Gaussian mixture fitted to (x_u, y) gives E[y | x_u], and so the closed index
    Var E[y | x_u] / Var y (Hu and Mahadevan, 2019). Each group is fitted when first needed, then kept.
    This needs scikit-learn, the extra ``otak[sensitivity]``.

    Parameters
    ----------
    X : table of shape (n, d)
        Inputs, drawn from their distribution; they may be dependent or discrete. The indices of a constant
        column are zero.
    Y : table of shape (n,) or (n, outputs)
        The matching outputs.

    Warns
    -----
    UserWarning
        From the getters, if the sample is too small for the number of inputs involved or for the tails of
        the output; and for total indices, if all inputs together leave over 10 % of the variance unexplained.

    Notes
    -----
    With dependent inputs, a first-order index includes what the input tells about the others, and a total
    index counts only what the others cannot tell. The first may then exceed the second, and second-order
    indices may be negative.

    The points of an adaptive design do not follow the input distribution, and give the wrong indices.
    Evaluate the metamodel on a fresh sample instead.

    Examples
    --------
    >>> import openturns as ot
    >>> import otak
    >>> X = ot.Normal(2).getSample(5000)
    >>> Y = ot.SymbolicFunction(["a", "b"], ["a + 2 * b"])(X)
    >>> [round(index, 1) for index in otak.GaussianMixtureSensitivity(X, Y).getFirstOrderIndices()]
    [0.2, 0.8]
    """

    def __init__(self, X: Any, Y: Any) -> None:
        import_mixture()
        inputs, outputs = as_table(X, "X"), as_table(Y, "Y")
        check_same_length(inputs, outputs)
        size, self._dimension = inputs.shape
        if size < self._dimension + 3:
            raise ValueError(
                f"The sample is too small: {size} points for {self._dimension} input(s), where even a linear "
                f"fit needs {self._dimension + 3}. Give one row per point."
            )
        self._input_names = column_names(X, self._dimension, "X")
        self._output_names = column_names(Y, outputs.shape[1], "Y")
        for name, spread in zip(self._output_names, np.ptp(outputs, axis=0), strict=True):
            if spread == 0:
                raise ValueError(f"Output {name} is constant, so it has no variance to share out: remove it.")
        self._varying = [int(i) for i in np.flatnonzero(np.ptp(inputs, axis=0))]
        self._scores = np.column_stack([normal_scores(column) for column in inputs.T])
        self._outputs = (outputs - outputs.mean(axis=0)) / outputs.std(axis=0, ddof=1)
        # One seed for every fit, so that results do not depend on the order of the calls.
        self._seed = draw_seed()
        self._closed: dict[tuple[int, tuple[int, ...]], float] = {}

    def getFirstOrderIndices(self, marginalIndex: int = 0) -> ot.Point:
        """Get the share of the variance that each input explains alone.

        Parameters
        ----------
        marginalIndex : int, default 0
            Which output.

        Returns
        -------
        :class:`openturns.Point`
            One index per input.
        """
        output = self._check_output(marginalIndex)
        _warn(self._doubt("first-order indices", 1, output))
        return ot.Point(self._first_order(output))

    def getTotalOrderIndices(self, marginalIndex: int = 0) -> ot.Point:
        """Get, for each input, the share of the variance that all the others leave unexplained.

        Parameters
        ----------
        marginalIndex : int, default 0
            Which output.

        Returns
        -------
        :class:`openturns.Point`
            One index per input. Noise in the output counts in every one of them.
        """
        output = self._check_output(marginalIndex)
        _warn(self._doubt_on_totals(output))
        return ot.Point(self._total_order(output))

    def getSecondOrderIndices(self, marginalIndex: int = 0) -> ot.SymmetricMatrix:
        """Get the closed index of each pair, less its two first-order indices.

        Parameters
        ----------
        marginalIndex : int, default 0
            Which output.

        Returns
        -------
        :class:`openturns.SymmetricMatrix`
            Of size d, with a zero diagonal.
        """
        output = self._check_output(marginalIndex)
        _warn(self._doubt("second-order indices", 2, output))
        first = self._first_order(output)
        matrix = ot.SymmetricMatrix(self._dimension)
        for i, j in itertools.combinations(self._varying, 2):
            matrix[i, j] = self._closed_index([i, j], output) - first[i] - first[j]
        return matrix

    def getGroupIndex(self, indices: Any, marginalIndex: int = 0) -> float:
        """Get the share of the variance that a group of inputs explains together.

        Parameters
        ----------
        indices : sequence of int or str
            Positions or names of the inputs in the group.
        marginalIndex : int, default 0
            Which output.

        Returns
        -------
        float
            The closed index, which includes the interactions inside the group.
        """
        output = self._check_output(marginalIndex)
        members = [indices] if isinstance(indices, (str, numbers.Real)) else indices
        group = [self._check_input(member) for member in members]
        if len(set(group)) < len(group):
            raise ValueError(f"indices names an input twice: {group}.")
        _warn(self._doubt("this group index", len(set(group) & set(self._varying)), output))
        return self._closed_index(group, output)

    def draw(self, marginalIndex: int = 0) -> ot.Graph:
        """Draw the first-order and total indices, as OpenTURNS' Sobol' algorithms do.

        Parameters
        ----------
        marginalIndex : int, default 0
            Which output.

        Returns
        -------
        :class:`openturns.Graph`
            Two markers for each input.
        """
        output = self._check_output(marginalIndex)
        _warn(self._doubt_on_totals(output))
        graph = ot.SobolIndicesAlgorithm.DrawSobolIndices(
            self._input_names, self._first_order(output), self._total_order(output)
        )
        graph.setTitle(f"Sobol' indices of {self._output_names[output]}")
        return graph

    def _first_order(self, output: int) -> Array:
        return np.array([self._closed_index([i], output) for i in range(self._dimension)])

    def _total_order(self, output: int) -> Array:
        totals = np.zeros(self._dimension)
        for i in self._varying:
            totals[i] = 1 - self._closed_index(set(self._varying) - {i}, output)
        return totals

    def _closed_index(self, group: Iterable[int], output: int) -> float:
        columns = tuple(sorted(set(group) & set(self._varying)))
        if not columns:
            return 0.0
        if (output, columns) not in self._closed:
            share = explained_share(self._scores[:, columns], self._outputs[:, output], self._seed)
            self._closed[output, columns] = share
        return self._closed[output, columns]

    def _doubt(self, what: str, inputs: int, output: int) -> str | None:
        """Say why an index that conditions on this many inputs may be wrong, if it may."""
        size = len(self._outputs)
        wanted = _POINTS_PER_PARAMETER * parameter_count(inputs)
        if size < wanted:
            return (
                f"The sample is too small for {what}: {size} points, where a mixture over {inputs} input(s) "
                f"wants {wanted} or more. Enlarge it, for instance from a metamodel."
            )
        variance_error = np.std(self._outputs[:, output] ** 2) / np.sqrt(size)
        if variance_error > _LARGEST_VARIANCE_ERROR:
            return (
                f"The sample is too small for the tails of {self._output_names[output]}: a few points carry "
                f"its variance, which is uncertain by {variance_error:.0%}, so do not rely on {what}. "
                "Enlarge the sample, or study a transform of the output, such as its logarithm."
            )
        return None

    def _doubt_on_totals(self, output: int) -> str | None:
        if doubt := self._doubt("total indices", max(1, len(self._varying) - 1), output):
            return doubt
        # All inputs together explain everything in a deterministic model, which makes this a check of fit.
        unexplained = 1 - self._closed_index(self._varying, output)
        if unexplained > _LARGEST_UNEXPLAINED_SHARE:
            return (
                f"All the inputs together leave {unexplained:.0%} of the variance of "
                f"{self._output_names[output]} unexplained, so total indices may be too high by about that "
                "much. The sample is too small for this dimension, or the output is noisy or depends on "
                "inputs that are not in X."
            )
        return None

    def _check_output(self, index: Any) -> int:
        output = as_count(index, "marginalIndex", minimum=0)
        if output >= len(self._output_names):
            raise ValueError(f"marginalIndex is {output}, but Y has {len(self._output_names)} column(s).")
        return output

    def _check_input(self, member: Any) -> int:
        if isinstance(member, str):
            if self._input_names.count(member) != 1:
                raise ValueError(f"{member!r} does not name exactly one of the inputs {self._input_names}.")
            return self._input_names.index(member)
        position = as_count(member, "Each of indices", minimum=0)
        if position >= self._dimension:
            raise ValueError(f"indices holds {position}, but X has {self._dimension} column(s).")
        return position


def _warn(doubt: str | None) -> None:
    if doubt:
        warnings.warn(doubt, UserWarning, stacklevel=3)
