"""A Sphinx extension that links each public name in the guides to the reference.

The pages stay plain Markdown, which reads as well in the repository as on the site.
"""

import re

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

# Where a bare name is looked for. Two pages mean another module's functions.
_MODULES = ["", "solvers.", "portfolio.", "Cone.", "IsotonicCurves."]
_OWN_MODULE = {"kernels": ["kernels."], "frameworks": ["torch."]}
_NAME = re.compile(r"(?:mn\.|mesoc_numba\.)?([\w.]+)(?:\(.*\))?")
_NOT_LINKED = nodes.reference, nodes.title, nodes.literal_block
_OTHER_MEANINGS = {
    "dim",
    "dual",
    "offsets",
    "labels",
    "levels",
    "shape",
    "ndim",
    "optimize",
}


def link_names(app: Sphinx, page: nodes.document, name: str) -> None:
    if name == "reference" or name.startswith("generated/"):
        return
    objects = app.env.get_domain("py").objects
    for code in list(page.findall(nodes.literal)):
        match = _NAME.fullmatch(code.astext())
        if (
            not match
            or match[1] in _OTHER_MEANINGS
            or isinstance(code.parent, _NOT_LINKED)
        ):
            continue
        is_bare = not code.astext().startswith(("mn.", "mesoc_numba."))
        modules = _OWN_MODULE.get(name, []) * is_bare + _MODULES
        names = (f"mesoc_numba.{module}{match[1]}" for module in modules)
        if target := next((objects[x] for x in names if x in objects), None):
            link = make_refnode(
                app.builder, name, target.docname, target.node_id, code.deepcopy()
            )
            code.replace_self(link)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", link_names)
    return {"parallel_read_safe": True}
