"""`polars-recur fit`: read a file, add history columns, and fit a model."""

import argparse
from functools import partial

from polars_recur.cli import keywords, models, output, source, verbs
from polars_recur.cli.exits import Exit
from polars_recur.cli.parsers import Subcommands, subcommand

_EXAMPLES = """\
examples:
  polars-recur fit diary.csv 'ill ~ age + poor' --id child --time date

  polars-recur fit diary.parquet 'ill_onset ~ poor + dynamic(ill_onset_rate)' \\
      --id child --time date --episodes ill clear=3 \\
      --rate ill_onset recent=30 decay=0.01 at_risk=ill_at_risk \\
      --at-risk ill_at_risk --table cumulative -o curves.csv --report fit.html

  polars-recur fit trial.xlsx 'ill ~ arm * visit' --time visit \\
      --model gee --corr exchangeable --format json

  polars-recur fit stays.csv 'admitted ~ arm + age' --start t0 --stop t1 \\
      --cluster centre --terminal died --table rate_ratios --se jackknife

For the exit codes: polars-recur --help"""


def add_parser(subcommands: Subcommands) -> None:
    parser = subcommand(
        subcommands,
        "fit",
        _run,
        help="fit a model to a file",
        usage="%(prog)s FILE FORMULA [options]",
        description="Fit a model to a table with a row per subject and time, or per interval.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("file", metavar="FILE", help=source.FILE_HELP)
    parser.add_argument("formula", metavar="FORMULA", help="in quotes, such as 'ill ~ age + poor'")
    source.add_key_options(parser, intervals=True)
    verbs.add_verb_options(parser, intervals=True)
    output.add_output_options(parser, report=True)
    output.add_fit_outputs(parser)
    source.add_reading_options(parser)
    models.add_model_options(parser)
    models.add_table_options(parser, every_option=True)


def _run(options: argparse.Namespace) -> Exit:
    model, words = models.chosen_model(options), keywords.chosen(options)
    output.check_destinations(options, options.file, *verbs.files(options), *words.get("frame", []))
    mentions = [options.formula, *verbs.mentions(options), *keywords.mentions(model, words)]
    table = verbs.with_verbs(source.subject_table(options, mentions), options)
    options.flags.redirect(keywords.RENAMED)  # the file is read, so --missing has had its turn
    read = partial(source.read_beside, options)
    fit = model(table, options.formula, **keywords.arguments(model, words, read, table.schema))
    return output.show_fit(fit, options, {"model": options.model, "formula": options.formula})
