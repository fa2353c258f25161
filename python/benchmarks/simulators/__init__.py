"""Models like real simulators, in suites by what makes them hard."""

from simulators import histories, jumps, modes, noise, smooth

SUITES = {module.__name__.rpartition(".")[2]: module.MODELS for module in (smooth, modes, histories, noise, jumps)}
MODELS = {name: one for models in SUITES.values() for name, one in models.items()}
