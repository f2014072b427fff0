"""What `Panel` and `Intervals` share: each holds a recipe, and can run it."""

import secrets
from pathlib import Path

import polars as pl

from polars_recur.engine.recipe import Recipe
from polars_recur.errors import RecurError


class SubjectTable:
    """Subjects' rows and the verbs to apply to them. It never changes, and reads only on demand."""

    _recipe: Recipe

    def collect(self) -> pl.DataFrame:
        """Run the verbs. The rows keep their input order.

        Returns
        -------
        DataFrame
            The table's columns, and those of the verbs.

        Examples
        --------
        >>> pr.Panel(pr.simulate.trial(10)).lag("y").collect().columns[-1]
        'y_lag1'
        """
        return self._recipe.collect()

    def lazy(self) -> pl.LazyFrame:
        """The result of `collect` as a LazyFrame, which streams a table too large for memory.

        Returns
        -------
        LazyFrame
            It runs only the verbs' work for the columns that are asked of it.

        Examples
        --------
        >>> pr.Panel(pr.simulate.trial(10)).lag("y").lazy().select(pl.len()).collect().item()
        40
        """
        return self._recipe.lazy()

    def sink_parquet(self, path: str | Path) -> None:
        """Write the result of `collect` to a Parquet file, without holding it in memory.

        Parameters
        ----------
        path
            The file. One that exists is replaced, once the new one is whole.

        Examples
        --------
        >>> pr.Panel(pr.simulate.trial(10)).lag("y").sink_parquet("lagged.parquet")
        """
        path = Path(path).expanduser()
        # A failure leaves an earlier file, which may be the source itself, as it was.
        unfinished = Path(f"{path}.{secrets.token_hex(4)}.partial")
        try:
            self.lazy().sink_parquet(unfinished)
            unfinished.replace(path)
        except OSError as error:
            raise RecurError(
                f"cannot write {path} ({error}); check its folder and free space"
            ) from error
        finally:
            unfinished.unlink(missing_ok=True)

    @property
    def schema(self) -> pl.Schema:
        """The names and types of the columns after the verbs."""
        return self._recipe.schema
