"""The manual's site, built by ``make docs``."""

from typing import Any

import maxstat_forest

project = html_title = "maxstat-forest"
release = maxstat_forest.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = exclude_patterns = ["templates"]
default_role = "py:obj"
myst_heading_anchors = 3
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "alphabetical"
# Unlike the default, this style keeps trailing underscores, and entries with several names.
napoleon_custom_sections = [("Attributes", "params_style")]
strip_signature_backslash = True
napoleon_use_param = False
html_theme = "furo"
html_show_copyright = html_copy_source = False


def _is_foreign(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Leaves out scikit-learn's plumbing, and fields, which the class's own text describes."""
    function = getattr(member, "fget", member)
    is_ours = callable(function) and str(getattr(function, "__module__", "")).startswith("maxstat")
    return skip or not is_ours


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", _is_foreign)
