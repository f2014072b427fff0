"""The former names of `cli.verbs`."""

from polars_recur.cli.verbs import add_verb_options as add_step_options
from polars_recur.cli.verbs import mentions
from polars_recur.cli.verbs import with_verbs as with_steps

__all__ = ["add_step_options", "mentions", "with_steps"]
