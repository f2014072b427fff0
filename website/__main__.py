"""Build the site in build/site: python -m website [--update] [PAGE ...]

Given pages, it only runs their examples.
"""

import argparse
import multiprocessing
import os
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from website import pages
from website.site import STAGE, build, stage


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=lambda path: Path(path).resolve())
    parser.add_argument("--update", action="store_true", help="rewrite the output kept in pages")
    options = parser.parse_args()
    if not options.pages:
        shutil.rmtree(STAGE, ignore_errors=True)
    chosen = options.pages or pages.every_page()
    workers = min(len(chosen), os.cpu_count() or 1, 4)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        passed = list(pool.map(partial(stage, update=options.update), chosen))
    if failed := [pages.name(page) for page, ok in zip(chosen, passed, strict=True) if not ok]:
        sys.exit(f"Examples failed in {', '.join(failed)}")
    if not options.pages:
        build()


if __name__ == "__main__":
    main()
