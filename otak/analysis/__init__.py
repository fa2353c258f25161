"""Tools for before and after a reliability study: input modelling, sensitivity and reduced models."""

from .nataf import Nataf
from .sensitivity import GaussianMixtureSensitivity
from .srom import SROM

__all__ = ["SROM", "GaussianMixtureSensitivity", "Nataf"]
