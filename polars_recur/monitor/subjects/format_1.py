"""From format 1, which knew only panels, to format 2."""

import warnings

from polars_recur.errors import RecurWarning
from polars_recur.monitor.storage import catalog
from polars_recur.monitor.storage.database import Database
from polars_recur.monitor.storage.failures import damaged
from polars_recur.monitor.subjects import replay
from polars_recur.monitor.subjects.definition import Definition
from polars_recur.monitor.subjects.tables import SubjectTables


def migrate(db: Database) -> None:
    """Within one transaction. The rows stay as they are, and all results are computed afresh."""
    old = catalog.read_recipe(db)
    recipe = old | {"id": [old["id"]], "cluster": None, "verbs": old["steps"]}
    tables = SubjectTables(db, Definition.read(db, recipe))
    [(counted,)] = db.execute("SELECT coalesce(sum(n_rows), 0) FROM days")
    if (held := db.count(tables.rows)) != counted:
        raise damaged(db.path, f"it has {held:,} rows, but results for {counted:,}")
    db.execute("DROP TABLE levels_used")
    for table in tables.by_time():
        if table not in tables.levels.values():
            db.drop(table)

    catalog.create(db)
    tables.definition.write(db)
    catalog.add_to_tally(db, catalog.UNERASED, 1)  # format 1 left removed rows in its free space
    db.create(tables.jumps)
    tables.create_derived()
    with warnings.catch_warnings(action="ignore", category=RecurWarning):
        replay.refresh(tables, None, None)  # the store's maker has had its warnings
