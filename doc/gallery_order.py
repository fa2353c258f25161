"""The gallery's sections and their examples, simplest first."""

from pathlib import Path

SECTIONS = {
    "first_steps": ["stressed_beam", "cantilever_beam", "flood_model", "system", "parameter_sensitivity"],
    "simulators": [
        *("external_program", "many_outputs", "random_field"),
        *("ngspice_amplifier", "opensees_frame", "pandapower_grid"),
    ],
    "beyond_a_probability": ["quantile", "curves", "design", "opensees_design"],
    "other_tools": ["adaptive_kriging", "sensitivity", "nataf", "srom"],
}


class AsListed:
    """The key that Sphinx-Gallery sorts the examples of one folder by."""

    def __init__(self, folder):
        self.names = SECTIONS.get(Path(folder).name, [])

    def __call__(self, filename):
        return self.names.index(Path(filename).stem.partition("_")[2])
