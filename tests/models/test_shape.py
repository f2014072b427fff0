"""Every model's folder has the same files."""

import inspect
from pathlib import Path

import pytest

import polars_recur as pr
from polars_recur.models.fit import Fit

PUBLIC = [getattr(pr, name) for name in pr.__all__]


@pytest.mark.parametrize("fit", [c for c in PUBLIC if inspect.isclass(c) and issubclass(c, Fit)])
def test_a_fit_is_the_result_of_a_folder_with_the_usual_files(fit):
    source = Path(inspect.getfile(fit))
    assert source.name == "result.py"
    assert {"api.py", "cautions.py", "plots.py"} <= {each.name for each in source.parent.iterdir()}
