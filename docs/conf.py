"""Sphinx's settings. The sources are the checkout itself, so that the files' links also work."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import symfwi

project = "symfwi"
release = symfwi.__version__
author = "The symfwi developers"
copyright = f"2026, {author}"

root_doc = "docs/index"
include_patterns = [
    "docs/*.md",
    "tutorials/README.md",
    "tutorials/*.ipynb",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
]
extensions = ["myst_nb", "sphinx_copybutton"]
myst_enable_extensions = ["dollarmath"]
# Readers copy words like "elastic" into jobs, which take straight quotes.
smartquotes = False
myst_heading_anchors = 4
# The notebooks are stored with their outputs, and CI runs them by itself.
nb_execution_mode = "off"
copybutton_exclude = ".gp, .go"

html_theme = "furo"
html_title = f"symfwi {release}"
html_static_path = ["site"]
html_css_files = ["site.css"]
html_copy_source = False
html_math_renderer = "mathml"


def _toctree(entries, caption=""):
    options = f":caption: {caption}\n" if caption else ""
    return f"\n```{{toctree}}\n:hidden:\n{options}\n" + "\n".join(entries) + "\n```\n"


def add_navigation(app, name, source):
    """Make the sidebar of the lists of links that a reader of the plain files follows."""
    if name == root_doc:
        for section in source[0].split("\n## ")[1:]:
            links = re.findall(r"^- \[(.*?)\]\((.*?)\.md\)", section, re.MULTILINE)
            entries = [f"{title} <{target}>" for title, target in links]
            source[0] += _toctree(entries, section.split("\n")[0]) if entries else ""
    elif name == "tutorials/README":
        links = re.findall(r"^\| \[(.*?)\]\((.*?)\.ipynb\)", source[0], re.MULTILINE)
        source[0] += _toctree(f"{title} <{target}>" for title, target in links)


def write_formula(translator, node):
    """Typeset as MathML, which browsers draw without a script or a network."""
    latex = node.astext().replace("{aligned}", "{align*}")
    if isinstance(node, nodes.math_block):
        translator.body.append(f'<div class="formula">{convert(latex, display="block")}</div>')
    else:
        translator.body.append(convert(latex))
    raise nodes.SkipNode


def write_front_door(app, problem):
    """Lead from the top of the site to its first page."""
    page = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
    Path(app.outdir, "index.html").write_text(page)


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", add_navigation)
    app.connect("build-finished", write_front_door)
