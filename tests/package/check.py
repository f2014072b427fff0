"""Install the package outside the checkout and use it: python -m tests.package.check [FORM ...]

The forms are wheel, sdist and git, which installs the last commit.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tomllib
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


def floors():
    """The lowest versions that are claimed, as pins."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [project["optional-dependencies"][name] for name in ("charts", "tables", "examples")]
    claims = [claim for each in (project["dependencies"], *extras) for claim in each]
    return [claim.partition(",")[0].replace(">=", "==") for claim in claims if ">=" in claim]


def check(form, folder, options):
    source = address(form, folder)
    run(options.python, "-m", "venv", "venv", folder=folder)
    python = folder / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"
    install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    (folder / "floors.txt").write_text("\n".join(floors() if options.lowest else []))
    install += ["--constraint", "floors.txt"]
    for extras, part in {"": "core", "[examples,tables]": "charts"}.items():
        run(*install, "--no-compile", f"polars-recur{extras} @ {source}", folder=folder)
        run(python, "-I", Path(__file__).with_name("use.py"), part, folder=folder)
    example = re.findall(
        r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL
    )[0]
    saved = "chart.save('a.png'); pr.table(trial.proportional('status ~ treat')).save('a.{}')"
    run(
        python,
        "-I",
        "-c",
        "\n".join([example, *map(saved.format, ["html", "docx"])]),
        folder=folder,
    )
    print(f"The {form} works.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forms", nargs="*", default=FORMS)
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--lowest", action="store_true", help="the lowest claimed dependencies")
    options = parser.parse_args()
    for form in options.forms:
        if form not in FORMS:
            parser.error(f"choose from {', '.join(FORMS)}")
        with tempfile.TemporaryDirectory() as name:
            check(form, Path(name), options)
