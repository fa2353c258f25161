"""Taking a distribution apart into marginals and dependence, by the fastest way that is right for it."""

from __future__ import annotations

import numpy as np
import openturns as ot

from otak._arguments import class_name
from otak.inputs import dependence, weighted
from otak.inputs.dependence import INDEPENDENT, Dependence
from otak.inputs.marginals import QUICK_QUANTILES, Discrete, Marginal, marginal_of

# OpenTURNS inverts the conditional laws of these in closed form, and of the others by a search, if at all.
_QUICK_ROSENBLATT = {
    "ClaytonCopula",
    "FrankCopula",
    "GumbelCopula",
    "FarlieGumbelMorgensternCopula",
    "AliMikhailHaqCopula",
    "PlackettCopula",
}
_ELLIPTICAL = {"Normal", "Student"}


def taken_apart(law: ot.Distribution, as_in_format_1: bool = False) -> tuple[list[Marginal], Dependence]:
    """Return the marginals and their dependence. Format 1 had no weights, and took Rosenblatt's map instead."""
    kind = class_name(law)
    if law.getDimension() == 1:
        return [marginal_of(law)], INDEPENDENT
    if kind == "BlockIndependentDistribution":
        parts = [taken_apart(block, as_in_format_1) for block in law.getImplementation().getDistributionCollection()]
        marginals = [marginal for own, _ in parts for marginal in own]
        return marginals, dependence.side_by_side([joined for _, joined in parts], [len(own) for own, _ in parts])
    if law.isCopula():
        return [marginal_of(ot.Uniform(0, 1))] * law.getDimension(), _of_copula(law, as_in_format_1)
    if kind in _ELLIPTICAL or weighted.has_copula(law):
        return _marginals(law), _of_copula(law.getCopula(), as_in_format_1, law)
    if law.isDiscrete():
        atoms, probabilities = np.array(law.getSupport()), np.array(law.getProbabilities())
        marginals = [Discrete(column, probabilities) for column in atoms.T]
        return marginals, dependence.on_atoms(atoms, probabilities, marginals)
    if not as_in_format_1 and (found := weighted.of_law(law)):
        return found
    return (marginals := _marginals(law)), dependence.checked(dependence.rosenblatt(law, marginals), law, marginals)


def _marginals(law: ot.Distribution) -> list[Marginal]:
    distinct: dict[object, Marginal] = {}
    marginals = []
    for k in range(law.getDimension()):
        one = ot.Distribution(law.getMarginal(k))
        key = (class_name(one), *one.getParameter()) if class_name(one) in QUICK_QUANTILES else k
        marginals.append(distinct.get(key) or distinct.setdefault(key, marginal_of(one)))
    return marginals


def _of_copula(copula: ot.Distribution, as_in_format_1: bool, whole: ot.Distribution | None = None) -> Dependence:
    kind, size = class_name(copula), copula.getDimension()
    if (
        size == 1
        or kind == "IndependentCopula"
        or (whole and class_name(whole) != "Student" and whole.hasIndependentCopula())
    ):
        return INDEPENDENT
    if kind == "NormalCopula":
        return dependence.linear(np.linalg.cholesky(np.array(copula.getShapeMatrix())).T)
    if kind == "MinCopula":
        return dependence.linear(np.outer(np.eye(size)[0], np.ones(size)))
    if kind == "BlockIndependentCopula":
        blocks = list(copula.getImplementation().getCopulaCollection())
        return dependence.side_by_side(
            [_of_copula(one, as_in_format_1) for one in blocks], [one.getDimension() for one in blocks]
        )
    if (
        copula.hasEllipticalCopula()
        and class_name(standard := (whole or copula).getStandardDistribution()) == "Student"
    ):
        return dependence.student(copula, standard.getParameter()[0])
    if kind not in _QUICK_ROSENBLATT and not as_in_format_1 and (found := weighted.of_copula(copula)):
        return found
    return dependence.checked(dependence.rosenblatt(copula), copula, [marginal_of(ot.Uniform(0, 1))] * size)
