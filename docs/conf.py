"""The settings of the site that `make docs` builds."""

import re
from importlib import metadata

project = "madvm-env"
author = "The madvm-env maintainers"
release = metadata.version(project)
html_theme = "furo"
html_show_copyright = False
html_copy_source = False
html_title = f"{project} {release}"
html_static_path = ["tables.css"]
html_css_files = ["tables.css"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
default_role = "literal"


def with_headings(app, what, name, value, options, lines):
    """Environments' docstrings have Markdown headings, as Gymnasium's do."""
    text = "\n".join(lines)
    text = re.sub(r"(?m)^## (.*)", r".. rubric:: \1\n", text)
    lines[:] = text.split("\n")


def is_tuple_field(app, what, name, value, skip, options):
    """Their class describes them. Their own text is only "Alias for field number 0"."""
    return str(value.__doc__).startswith("Alias for field") or None


def setup(app):
    app.connect("autodoc-skip-member", is_tuple_field)
    app.connect("autodoc-process-docstring", with_headings)
