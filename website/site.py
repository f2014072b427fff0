"""Copies the pages to build/manual as the site shows them, and has Zensical make build/site."""

import re
import shutil
import subprocess
import sys
import time
import traceback
from functools import partial

import yaml
from latex2mathml.converter import convert

from website import pages
from website.examples import StaleOutput, with_output
from website.reference import reference_pages

STAGE = pages.ROOT / "build" / "manual"
MATHEMATICS = re.compile(r"\$\$(.+?)\$\$|\$(\S(?:[^$\n]*?\S)?)\$", re.DOTALL)


def write(path, text):
    (STAGE / path).parent.mkdir(parents=True, exist_ok=True)
    (STAGE / path).write_text(text, encoding="utf-8")


def stage(page, update):
    """Write the page as the site shows it, and say whether its examples passed."""
    folder = (STAGE / pages.name(page)).parent
    folder.mkdir(parents=True, exist_ok=True)
    began = time.process_time()
    try:
        text = with_output(page, folder, update)
    except Exception as error:
        print(error if isinstance(error, StaleOutput) else traceback.format_exc(), flush=True)
        return False
    text = pages.LINK.sub(partial(link_on_site, page), text)
    parts = pages.CODE.split(text)
    parts[::2] = [MATHEMATICS.sub(as_mathml, part) for part in parts[::2]]
    write(pages.name(page), "".join(parts))
    print(f"{time.process_time() - began:5.1f} s  {pages.name(page)}", flush=True)
    return True


def link_on_site(page, link):
    """A file of code that a page links to gets a page of its own. A folder gets no link."""
    target = (page.parent / link[2].partition("#")[0]).resolve()
    if link[2].startswith("#") or target.suffix == ".md" or not target.exists():
        return link[0]
    if target.is_dir():
        return link[1]
    code = f"````{target.suffix[1:].lower()}\n{pages.read(target)}````\n"
    front = f"---\nsearch:\n  exclude: true\n---\n\n# `{pages.name(target)}`\n\n"
    write(f"{pages.name(target)}.md", front + code)
    return f"[{link[1]}]({link[2]}.md)"


def as_mathml(found):
    """Browsers draw MathML themselves, so the site needs no script or font for it."""
    mathml = convert(found[1] or found[2], display="block" if found[1] else "inline")
    return re.sub(r"[*_\[\]|]", lambda mark: f"&#{ord(mark[0])};", mathml)


def build():
    sections = pages.navigation()
    for title, path, text in reference_pages():
        write(path, text)
        sections["Reference"].append({title: path})
    settings = yaml.safe_load(pages.read(pages.ROOT / "website" / "zensical.yml"))
    settings["nav"] = [{"Home": "README.md"}, *({key: value} for key, value in sections.items())]
    (STAGE.parent / "mkdocs.yml").write_text(yaml.safe_dump(settings), encoding="utf-8")
    shutil.copy(pages.ROOT / "website" / "style.css", STAGE)
    command = [sys.executable, "-m", "zensical", "build", "--strict", "--clean", "--config-file"]
    if subprocess.run([*command, STAGE.parent / "mkdocs.yml"], cwd=pages.ROOT).returncode:
        sys.exit("The site has faults.")
    print("To read it: python -m http.server --bind 127.0.0.1 --directory build/site")
