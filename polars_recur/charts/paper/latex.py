"""A table as LaTeX that needs only booktabs, so that a journal's template takes it."""

import re
import unicodedata

from polars_recur.charts.paper.grid import CELLS_A_FIT, Grid

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho - sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
# pdfLaTeX knows accented Latin letters, but not these.
_SYMBOLS = {
    **{chr(ord("α") + at): name for at, name in enumerate(_GREEK.split()) if name != "-"},
    **{
        unicodedata.lookup(f"GREEK CAPITAL LETTER {n.replace('mb', 'm')}"): n
        for n in _CAPITALS.split()
    },
    "∞": "infty",
    "≥": "geq",
    "≤": "leq",
    "≠": "neq",
    "≈": "approx",
}
_ESCAPES = str.maketrans(
    {
        **{each: f"\\{each}" for each in "&%$#_{}"},
        **{each: f"{{{each}}}" for each in "[]*"},  # which `\\` would take as its own
        **{each: f"$\\{name}$" for each, name in _SYMBOLS.items()},
        **{each: f"\\textsubscript{{{digit}}}" for digit, each in enumerate("₀₁₂₃₄₅₆₇₈₉")},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        "−": "$-$",
    }
)
_MINUS = re.compile(r"(?<!e)-")
# Pages differ in width, so a table that is too wide for this one is set in smaller type.
_FITTED = r"""\setbox0=\hbox{\small\usetable}
\ifdim\wd0>\linewidth \setbox0=\hbox{\footnotesize\setlength{\tabcolsep}{3pt}\usetable}\fi
\ifdim\wd0>\linewidth \setbox0=\hbox{\scriptsize\setlength{\tabcolsep}{2pt}\usetable}\fi
\makebox[\linewidth]{\box0}\par\smallskip"""


def latex(grid: Grid) -> str:
    lines = [r"% Needs \usepackage{booktabs}", r"\begin{table}[htbp]"]
    lines += [rf"\caption{{{_escaped(grid.title)}}}\smallskip"] if grid.title else []
    lines += [r"\def\usetable{%", *_tabular(grid), _FITTED, r"\footnotesize\raggedright"]
    lines += [rf"{_escaped(note)}\par" for note in grid.notes]
    return "\n".join([*lines, r"\end{table}", ""])


def _tabular(grid: Grid) -> list[str]:
    lines = [rf"\begin{{tabular}}{{l{'r' * (len(grid.header) - 1)}}}", r"\toprule"]
    if grid.names:
        spans = (rf"\multicolumn{{{CELLS_A_FIT}}}{{c}}{{{_escaped(name)}}}" for name in grid.names)
        firsts = range(2, len(grid.header), CELLS_A_FIT)
        rules = (rf"\cmidrule(lr){{{first}-{first + CELLS_A_FIT - 1}}}" for first in firsts)
        lines += [_row("", *spans), " ".join(rules)]
    lines += [_row(*map(_escaped, grid.header)), r"\midrule"]
    for at, row in enumerate(grid.rows):
        label = _escaped(row.label)
        marked = {"section": rf"\textbf{{{label}}}", "level": rf"\quad {label}"}
        cells = (_escaped(_MINUS.sub("−", cell)) for cell in row.cells)
        lines += [r"\midrule"] if at and at == grid.first_total else []
        lines.append(_row(marked.get(row.kind, label), *cells))
    return [*lines, r"\bottomrule", r"\end{tabular}}"]


def _row(*cells: str) -> str:
    return " & ".join(cells) + r" \\"


def _escaped(text: str) -> str:
    return text.translate(_ESCAPES).replace("--", "-{}-")
