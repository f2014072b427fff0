"""The exit codes, and the errors that lead to each."""

from enum import IntEnum

import polars as pl

from polars_recur.errors import DataError, FitError, RecurError


class Exit(IntEnum):
    OK = 0
    FAULT = 1
    USAGE = 2
    DATA = 3
    FIT = 4
    SYSTEM = 5
    WARNINGS = 6
    ALERTS = 10
    INTERRUPTED = 130
    PIPE_CLOSED = 141


MEANINGS = {
    Exit.OK: "done",
    Exit.FAULT: "an unexpected failure; --traceback shows where",
    Exit.USAGE: "a bad option or formula",
    Exit.DATA: "the file cannot be read, or breaks a data rule",
    Exit.FIT: "the model cannot be estimated, or did not converge",
    Exit.SYSTEM: "a file cannot be written or is locked, or memory ran out; trying later may help",
    Exit.WARNINGS: "done, but with warnings, and --strict was given",
    Exit.ALERTS: "done, and alerts were raised",
}

# The first that matches counts. Where polars itself fails, it is reading a file left on disk.
_CAUSES: dict[type[BaseException], Exit] = {
    DataError: Exit.DATA,
    FitError: Exit.FIT,
    RecurError: Exit.USAGE,
    pl.exceptions.ComputeError: Exit.DATA,
    pl.exceptions.SchemaError: Exit.DATA,
    OSError: Exit.SYSTEM,
    MemoryError: Exit.SYSTEM,
}


def exit_for(error: BaseException) -> Exit:
    """The code for an error that ended the command."""
    code = next((code for kind, code in _CAUSES.items() if isinstance(error, kind)), Exit.FAULT)
    # A full disk is reported as a plain RecurError, but is no fault of the command line.
    return Exit.SYSTEM if code == Exit.USAGE and isinstance(error.__cause__, OSError) else code
