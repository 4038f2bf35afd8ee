"""Build the site with `sphinx-build -W docs docs/_build`. It needs no network, to build or to read."""

import sys
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util import logging

sys.path.insert(0, str(Path(__file__).parents[1]))

import bctid

project = html_title = "bctid"
extensions = ["sphinx.ext.autodoc", "myst_parser", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
highlight_language = "text"
smartquotes = False  # they would curl the quotes of an argument's choices

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

add_module_names = False
autodoc_default_options = {"members": True, "exclude-members": "initialize"}
autodoc_inherit_docstrings = False  # an override with nothing to add is documented in its base class alone
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_math_renderer = "mathml"


def write_mathml(writer, node):
    """Browsers draw MathML themselves, whereas Sphinx's default fetches MathJax."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def shorten_model(app, what, name, obj, options, lines):
    """A model class shares its docstring with its function, which is where the arguments are listed."""
    if what == "class" and issubclass(obj, bctid.PowerModel) and "" in lines:
        del lines[lines.index("") :]


def hide_constructor(app, what, name, obj, options, signature, returns):
    """Users construct only the transformer, and the models, whose functions show the signature."""
    return ("", None) if what == "class" and obj is not bctid.BoxCoxTransformer else None


def check_reference(app, env):
    """Fail the build if api.md lacks a public name."""
    documented = env.get_domain("py").objects
    for name in bctid.__all__:
        if f"bctid.{name}" not in documented:
            logging.getLogger(__name__).warning(f"bctid.{name} is public, but is not in api.md")


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("env-check-consistency", check_reference)
    app.connect("autodoc-process-docstring", shorten_model, priority=400)  # before numpydoc
    app.connect("autodoc-process-signature", hide_constructor, priority=400)
