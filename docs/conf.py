"""Build with: sphinx-build -W docs docs/_build"""

import xiono

project, release = "xiono", xiono.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
autodoc_typehints = "none"
myst_heading_anchors = 2
html_show_copyright = False
html_theme_options = {"description": "Ionospheric tomography from low orbit", "page_width": "1100px"}
