"""Every public docstring is complete. `python -m tests.docstrings` lists what is missing."""

import pytest

from tests import docstrings

COMPLETE = """Add.

Parameters
----------
a, b
    The numbers.

Returns
-------
int
    Their sum.

Examples
--------
>>> 1 + 1
2
"""


def test_each_has_its_parameters_its_result_and_an_example():
    assert docstrings.missing() == {}


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("", "", []),
        ("Add.", "Add\nthem.", ["a summary of one line"]),
        ("a, b", "a, c", ["Parameters (b, not c)"]),
        ("    The numbers.\n", "", ["Parameters (a, b)"]),
        ("int\n    ", "", ["Returns (the type, then its meaning indented)"]),
        (">>> ", "", ["Examples"]),
    ],
)
def test_a_fault_is_found(old, new, expected):
    def add(a, b) -> int:
        return a + b

    add.__doc__ = COMPLETE.replace(old, new)
    assert list(docstrings.faults(add)) == expected
