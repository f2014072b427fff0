"""Install the package outside the checkout and use it: python -m tests.package.check [FORM ...]

The forms are wheel, sdist and git, which installs the last commit.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FORMS = ["wheel", "sdist", "git"]


def run(*command, folder):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    subprocess.run(command, cwd=folder, env=environment, check=True)


def address(form, folder):
    if form == "git":
        return ROOT.as_uri().replace("file://", "git+file://localhost")  # older pips want a host
    # The wheel is built from the sdist, so a file that the sdist lacks shows in both.
    run(sys.executable, "-m", "build", "--quiet", "--outdir", "dist", ROOT, folder=folder)
    (built,) = (folder / "dist").glob("*.whl" if form == "wheel" else "*.tar.gz")
    return built.as_uri()


def check(form, folder):
    source = address(form, folder)
    venv.create(folder / "venv", with_pip=True)
    python = folder / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"
    install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    for extras, part in {"": "core", "[charts]": "charts"}.items():
        run(*install, "--no-compile", f"polars-recur{extras} @ {source}", folder=folder)
        run(python, "-I", Path(__file__).with_name("use.py"), part, folder=folder)
    print(f"The {form} works.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forms", nargs="*", default=FORMS)
    for form in parser.parse_args().forms:
        if form not in FORMS:
            parser.error(f"choose from {', '.join(FORMS)}")
        with tempfile.TemporaryDirectory() as name:
            check(form, Path(name))
