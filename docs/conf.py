"""Builds the manual: `sphinx-build -W docs site`, given the extra `docs`."""

import inspect

import jaxqaoa

project, release = "jaxqaoa", jaxqaoa.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "jaxqaoa", False
myst_heading_anchors = 3
default_role = "literal"
maximum_signature_line_length = 90
napoleon_use_ivar, napoleon_use_rtype, napoleon_attr_annotations = True, False, False
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_default_options = {"members": True, "exclude-members": "tree_flatten, tree_unflatten"}
# Users get these from functions, and do not construct them.
RETURNED = (jaxqaoa.Result, jaxqaoa.Evaluator, jaxqaoa.Ensemble)


class Verbatim(str):
    __repr__ = str.__str__


def as_written(app, what, name, thing, options, signature, returns):
    """Evaluated annotations would show private modules, and all that `ArrayLike` stands for."""
    if what not in ("function", "method", "class"):
        return None
    if inspect.isclass(thing) and issubclass(thing, RETURNED):
        return "", None
    own = inspect.signature(thing)
    arguments = [
        x.replace(annotation=Verbatim(getattr(x.annotation, "__forward_arg__", x.annotation)))
        for x in own.parameters.values()
        if x.name not in ("self", "cls")
    ]
    return str(inspect.Signature(arguments)), None if what == "class" else own.return_annotation


def setup(app):
    app.connect("autodoc-process-signature", as_written)
