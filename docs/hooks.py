"""What MkDocs does to the pages: it lists the public names, and turns formulas into MathML, which needs no script."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.pages import Page

import jaxcg

NAMES = sorted(set(jaxcg.__all__) - {"core", "__version__"})


def on_page_markdown(markdown: str, **_: object) -> str:
    """mkdocstrings cannot see names that load lazily."""
    return markdown.replace("::: jaxcg\n", f"::: jaxcg\n    options:\n      members: [{', '.join(NAMES)}]\n")


def on_page_content(content: str, page: Page, **_: object) -> str:
    if page.file.name == "reference":
        public = [*NAMES, *(f"core.{name}" for name in jaxcg.core.__all__)]
        if missing := [name for name in public if f'id="jaxcg.{name}"' not in content]:
            raise PluginError(f"the reference lacks {', '.join(missing)}")
    formulas = [
        (r'<span class="arithmatex">\\\((.*?)\\\)</span>', "inline"),
        (r'<div class="arithmatex">\\\[(.*?)\\\]</div>', "block"),
        (r'<pre><code class="language-math">(.*?)</code></pre>', "block"),
    ]
    for pattern, display in formulas:
        parts = re.split(pattern, content, flags=re.DOTALL)
        parts[1::2] = [convert(html.unescape(latex), display=display) for latex in parts[1::2]]
        content = "".join(parts)
    return content.replace("<mi>log</mi>", '<mo lspace="0.15em" rspace="0.15em">log</mo>')
