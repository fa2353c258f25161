"""The families of models that compete for an output. A new one is a file here, and an entry in `FAMILIES`."""

from otak.kriging.families.branches import Branches
from otak.kriging.families.classifier import Classifiers
from otak.kriging.families.family import Family
from otak.kriging.families.modes import Modes
from otak.kriging.families.rotated import Rotated
from otak.kriging.families.smooth import Smooth

# They are fitted in this order, and each sees the fits of those before it.
FAMILIES: list[Family] = [Smooth(), Rotated(), Modes(), Branches(), Classifiers()]
