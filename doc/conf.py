"""Sphinx configuration."""

import logging
import sys
from pathlib import Path

import otak

sys.path.insert(0, str(Path(__file__).parent))
from gallery_order import SECTIONS

project = "otak"
release = otak.__version__
html_show_copyright = False
extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = f"otak {release}"
autodoc_typehints = "none"
autodoc_default_options = {"members": True}
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../python/examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"plot_\w+\.py$",  # not those that need a solver
    "ignore_pattern": r"quick_start\.py",  # it has a page of its own
    "subsection_order": [f"../python/examples/{name}" for name in SECTIONS],
    "within_subsection_order": "gallery_order.AsListed",
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}

logging.getLogger("otak").setLevel(logging.WARNING)  # the gallery shows results, not progress
