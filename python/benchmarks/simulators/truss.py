"""A truss that several models share. Its inputs are two moduli, two areas and six loads."""

import numpy as np

from simulators.model import gumbel, lognormal


def warren_truss():
    """A simply supported 23-bar truss: member forces per unit top load and per unit midspan load, and lengths."""
    nodes = np.array([[2.0 * i, 2.0 * (i % 2)] for i in range(13)])
    bars = [(i, i + 2) for i in range(11)] + [(i, i + 1) for i in range(12)]
    B, L = np.zeros((26, 23)), np.zeros(23)
    for m, (i, j) in enumerate(bars):
        L[m] = np.linalg.norm(nodes[j] - nodes[i])
        B[2 * i : 2 * i + 2, m], B[2 * j : 2 * j + 2, m] = (nodes[i] - nodes[j]) / L[m], (nodes[j] - nodes[i]) / L[m]
    free = [k for k in range(26) if k not in (0, 1, 25)]
    forces = np.linalg.solve(B[free], -np.eye(26)[free][:, [3, 7, 11, 15, 19, 23, 13]])
    return forces[:, :6], forces[:, 6], L


TOP, MID, LENGTH = warren_truss()
CHORD = np.arange(23) < 11
INPUTS = [lognormal(2.1e11, 0.1)] * 2 + [lognormal(2e-3, 0.1), lognormal(1e-3, 0.1)] + [gumbel(5e4, 0.15)] * 6


def stresses(x):
    return x[:, 4:10] @ TOP.T / np.where(CHORD, x[:, [2]], x[:, [3]])


def deflection(x):
    return (stresses(x) * MID * LENGTH / np.where(CHORD, x[:, [0]], x[:, [1]])).sum(axis=1)
