"""Pages for what lies outside docs/: the README, and each source file that a page links to."""

import re
from pathlib import Path

import mkdocs_gen_files

ROOT = Path(__file__).parents[2]

with mkdocs_gen_files.open("index.md", "w") as page:
    page.write((ROOT / "README.md").read_text("utf-8").replace("](docs/", "]("))

texts = "".join(path.read_text("utf-8") for path in (ROOT / "docs").glob("*.md"))
for name in set(re.findall(r"\]\(\.\./([^)#]+\.pyx?)\)", texts)):
    with mkdocs_gen_files.open(f"source/{name}.md", "w") as page:
        page.write("---\nsearch:\n  exclude: true\n---\n")
        page.write(f"# `{name}`\n\n```python\n{(ROOT / name).read_text('utf-8')}```\n")
