"""Take apart a query of Parquet files, so that it can be run on any one of them alone.

polars does not promise the form of its plans. Whatever is not recognised gives None, and such a
query is read as a stream like any other.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import StringIO
from typing import Any

import polars as pl

# With any of these, a file's rows depend on the files before it, or on more than the file.
_NOT_PER_FILE = (
    "row_index",
    "pre_slice",
    "include_file_paths",
    "deletion_files",
    "column_mapping",
    "default_values",
    "field_selection",
    "projection",
)
_METHODS = {"Filter": "filter", "HStack": "with_columns", "Select": "select"}
_EXPRESSIONS = {"Filter": "predicate", "HStack": "exprs", "Select": "expr"}

Step = tuple[str, Any]  # a method of LazyFrame, and its argument


@dataclass(frozen=True)
class Plan:
    """How each file is read, and the row-wise steps that follow."""

    scan: str = field(repr=False)  # polars' own description, which holds the storage options
    columns: tuple[str, ...]  # with those that folders such as `year=2021` give
    steps: tuple[Step, ...]

    @property
    def filters(self) -> bool:
        return any(method == "filter" for method, _ in self.steps)

    def of_file(self, path: str) -> pl.LazyFrame:
        """The file's own rows and columns."""
        scan = json.loads(self.scan)
        scan["sources"] = {"Paths": [{"inner": path}]}
        return _frame(scan)

    def finish(self, rows: pl.LazyFrame, partition: pl.DataFrame) -> pl.LazyFrame:
        """What the query makes of a file's rows, given the one row that its folders stand for."""
        if partition.width:
            rows = rows.with_columns(pl.lit(each).first() for each in partition).select(
                self.columns
            )
        for method, argument in self.steps:
            rows = getattr(rows, method)(argument)
        return rows


def take_apart(query: pl.LazyFrame) -> tuple[Plan, dict[str, pl.DataFrame]] | None:
    """The plan, and each file in order with its folders' values."""
    try:
        return _take_apart(query)
    except (
        pl.exceptions.PolarsError,
        LookupError,
        AttributeError,
        NotImplementedError,
        ValueError,
    ):
        return None


def _take_apart(query: pl.LazyFrame) -> tuple[Plan, dict[str, pl.DataFrame]] | None:
    if (found := _files(query)) is None:  # before a plan that may hold whole tables is written out
        return None
    *later, (_, scan) = _nodes(_described(query))
    options = scan["unified_scan_args"]
    if any(options[name] is not None for name in _NOT_PER_FILE):
        return None
    rows = _frame(scan)
    if (everything := _files(rows)) is None:
        return None
    schema, steps = rows.collect_schema(), list[Step]()
    for kind, node in reversed(later):
        if (step := _step(kind, node, rows.collect_schema())) is None:
            return None
        steps.append(step)
        rows = getattr(rows, step[0])(step[1])
    if rows.collect_schema() != query.collect_schema():
        return None

    from_folders = next(iter(everything.values())).columns
    own = pl.scan_parquet("", schema={n: t for n, t in schema.items() if n not in from_folders})
    ((_, typed),) = _nodes(_described(own))
    scan["scan_type"]["Parquet"]["options"]["schema"] = typed["scan_type"]["Parquet"]["options"][
        "schema"
    ]
    options["glob"] = options["hive_options"]["enabled"] = False
    options["hive_options"]["schema"] = None
    if from_folders:  # some writers also keep them in the files
        options["extra_columns_policy"] = "Ignore"
    plan = Plan(json.dumps(scan), tuple(schema), tuple(steps))
    return plan, {path: everything[path] for path in found}


def _files(query: pl.LazyFrame) -> dict[str, pl.DataFrame] | None:
    """The files of a query with one source, as polars has listed them."""
    walker = query._ldf.visit()
    while inputs := walker.get_inputs():
        if len(inputs) > 1:
            return None
        walker.set_node(inputs[0])
    scan = walker.view_current_node()
    if scan.scan_type[0] != "parquet" or not 0 < len(scan.paths) == len(set(scan.paths)):
        return None
    folders = (
        pl.DataFrame() if scan.hive_parts is None else pl.DataFrame._from_pydf(scan.hive_parts)
    )
    return {path: folders[row : row + 1] for row, path in enumerate(scan.paths)}


def _described(query: pl.LazyFrame) -> Any:
    text = StringIO()
    query._ldf.serialize_json(text)
    return json.loads(text.getvalue())


def _frame(scan: Any) -> pl.LazyFrame:
    return pl.LazyFrame.deserialize(StringIO(json.dumps({"Scan": scan})), format="json")


def _nodes(plan: Any) -> Iterator[tuple[str, Any]]:
    """From the last step back to the scan."""
    ((kind, node),) = plan.items()
    if kind != "IR":
        yield kind, node
    if kind != "Scan":
        yield from _nodes(node["dsl" if kind == "IR" else "input"])


def _step(kind: str, node: Any, schema: pl.Schema) -> Step | None:
    if kind == "MapFunction":
        names = node["function"]["Rename"]
        pairs = zip(names["existing"], names["new"], strict=True)
        return "rename", {old: new for old, new in pairs if old in schema}
    described = node[_EXPRESSIONS[kind]]
    expressions = []
    for each in described if isinstance(described, list) else [described]:
        text = json.dumps(each)
        if '"AnonymousFunction"' in text:  # a user's function need not give the same twice
            return None
        expression = pl.Expr.deserialize(StringIO(text), format="json")
        is_exact = json.loads(expression.meta.serialize(format="json")) == each
        if not (is_exact and expression.meta.is_row_separable(schema=schema)):
            return None
        expressions.append(expression)
    return _METHODS[kind], expressions
