"""Draw the README's chart by running the README's example: python docs/make_chart.py"""

import contextlib
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parent

if __name__ == "__main__":
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    with contextlib.chdir(DOCS):
        exec(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0], {})
