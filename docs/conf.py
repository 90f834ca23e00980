"""Sphinx's settings. `sphinx-build -W docs site` builds the manual, offline."""

import os
import sys
from importlib.util import find_spec

os.environ["NUMBA_DISABLE_JIT"] = "1"  # autodoc then sees plain functions
sys.path.append(os.path.dirname(__file__))

import mesoc_numba

project, release = "mesoc-numba", mesoc_numba.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "_links",
]
html_theme, html_show_copyright, html_copy_source = "furo", False, False

myst_heading_anchors = 3
default_role = "literal"
napoleon_use_rtype, napoleon_use_ivar = False, True
autodoc_typehints = "none"  # each docstring gives its types in words
autodoc_default_options = {"members": True, "member-order": "bysource"}
# scikit-learn writes these two methods, whose docstrings refer to its own manual.
autodoc_default_options["exclude-members"] = "set_fit_request, set_score_request"
autodoc_mock_imports = [
    name for name in ("cvxpy", "jax", "sklearn", "torch") if not find_spec(name)
]
templates_path = ["_templates"]
