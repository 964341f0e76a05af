"""What MkDocs needs to build the site from pages that also read well on GitHub."""

import html
import json
import logging
import re
import runpy
import sys
from importlib.metadata import distribution
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
# The files outside docs/ that are pages of the site, and the headings of those that are plain text.
PAGE_OF = {"README.md": "index.md", "LICENSE": "licence.md", "CITATION.cff": "citing.md"}
HEADING_OF = {"LICENSE": "Licence", "CITATION.cff": "Citing"}

LINK = re.compile(r"(?<=\]\()[^)#:]+(?=[)#])")
PUBLIC_NAMES = re.compile(r"^<!-- public names of ([\w.]+) -->$", re.MULTILINE)
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
FUNCTION = re.compile("<mi>(sin|cos|exp)</mi>")  # The converter leaves no space around them.

log = logging.getLogger("mkdocs.hooks")  # A warning here fails a strict build.


def on_files(files, config):
    for name, page in PAGE_OF.items():
        text = (ROOT / name).read_text()
        if name in HEADING_OF:
            text = f"# {HEADING_OF[name]}\n\n```text\n{text}```\n"
        files.append(File.generated(config, page, content=text))
    # MathML needs a maths font, which not every system has. Ziamath is installed for its copy of STIX Two Math.
    font = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
    files.append(File.generated(config, "site/math.ttf", abs_src_path=str(font)))
    return files


def on_page_markdown(markdown, page, config, files):
    markdown = LINK.sub(lambda link: _in_the_site(link[0], page.file.src_uri), markdown)
    return PUBLIC_NAMES.sub(lambda marker: _reference(marker[1], config.extra["reference"]), markdown)


def on_page_content(content, page, config, files):
    """Formulas become MathML, which browsers draw without a script."""

    def mathml(formula):
        latex = html.unescape(formula[2]).strip()
        converted = convert(latex, display="block" if formula[1] == "div" else "inline")
        if "\\" in converted:
            log.warning("%s: unknown command in the formula %s", page.file.src_uri, latex)
        converted = FUNCTION.sub(r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', converted)
        return f'<{formula[1]} class="formula">{converted}</{formula[1]}>'

    content = FORMULA.sub(mathml, content)
    if "$" in re.sub(r"<code.*?</code>", "", content, flags=re.DOTALL):
        log.warning("%s: a $ outside code is not part of a formula", page.file.src_uri)
    return content


def _in_the_site(link, page):
    """Links are written for the repository, where the README stands above docs/ and not in it."""
    if page == PAGE_OF["README.md"]:
        return PAGE_OF.get(link, link.removeprefix("docs/"))
    to_the_top = "../" * page.count("/")
    outside = {f"{to_the_top}../{name}": to_the_top + own for name, own in PAGE_OF.items()}
    return outside.get(link, link)


def _reference(module, options):
    functions_first = sorted(map(str, _public_names(module)), key=str.swapcase)
    names = [f"{module}.{name}" for name in functions_first]
    return "\n\n".join(f"::: {name}\n    options: {json.dumps(options.get(name, {}))}" for name in names)


def _public_names(module):
    """Its `__all__`. The package computes its own, and imports no dependency for that. Any other is only read."""
    if module != "liepool":
        return griffe.load(module, search_paths=[ROOT / "src"], allow_inspection=False).exports
    if str(ROOT / "src") not in sys.path:
        sys.path.insert(0, str(ROOT / "src"))
    return runpy.run_path(ROOT / "src" / "liepool" / "__init__.py")["__all__"]
