"""The manual's site. Build it with: sphinx-build --fail-on-warning docs site."""

from importlib.metadata import version as installed_version

project = "spikewave"
copyright = "The spikewave contributors"
release = installed_version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
smartquotes = False

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_default_options = {"inherited-members": "object,BaseException,tuple,Struct"}
napoleon_google_docstring = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"spikewave {release}"
html_show_sourcelink = False
toc_object_entries_show_parents = "hide"
