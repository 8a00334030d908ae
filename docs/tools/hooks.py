"""What the site needs of the pages beyond plain Markdown: typeset formulas, and links to code."""

import re

from latex2mathml.converter import convert


def on_page_markdown(markdown, **_):
    """MathML needs no script, so formulas show offline. `outside.py` makes the pages of code."""
    markdown = re.sub(r"```math\n(.*?)```", _typeset, markdown, flags=re.DOTALL)
    markdown = markdown.replace("](../examples)", "](gallery.md)")
    return re.sub(r"\]\(\.\./([^)#]+\.pyx?)\)", r"](source/\1.md)", markdown)


def _typeset(fence):
    return f'<div style="margin: 1em 0">{convert(fence[1].strip(), display="block")}</div>'
