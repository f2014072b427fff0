import duckdb
import pytest

ADDING = ["lag", "rate", "count", "since", "episodes", "grid", "dropout_hazard", "ipw"]
MACROS = [*ADDING, "risk_set", "prevalence", "incidence"]
GOOD = "(1, 1, 0), (1, 2, 1), (2, 1, 0)"


def run(con, call, rows=GOOD, select="*", where="true"):
    return con.execute(f"""
        WITH diary(child, day, ill) AS (VALUES {rows})
        SELECT {select} FROM recur_{call} WHERE {where}
    """).fetchall()


@pytest.mark.parametrize("macro", MACROS)
def test_a_repeated_pair_is_refused_even_if_the_query_reads_no_column(con, macro):
    with pytest.raises(duckdb.Error, match=r"1 row repeats .* first \(2, 1\)"):
        run(con, f"{macro}('diary', child, day, ill)", f"{GOOD}, (2, 1, 0)", select="count(*)")


@pytest.mark.parametrize("macro", MACROS)
def test_a_quoted_value_is_refused(con, macro):
    with pytest.raises(duckdb.Error, match="'ill' is a quoted string, not a column"):
        run(con, f"{macro}('diary', child, day, 'ill')")


@pytest.mark.parametrize(
    "call",
    [
        "rate('diary', 'child', day, ill)",
        "rate('diary', 'child''s id', day, ill)",
        "rate('diary', 'child'::VARCHAR, day, ill)",
        "rate('diary', child, 'day', ill)",
        "rate('diary', child, day, ill, at_risk := 'true')",
        "lag('diary', child, day, 'yes', fill := 0)",
        "prevalence('diary', child, day, ill, weights := 'day')",
        "prevalence('diary', child, day, ill, \"by\" := 'child')",
        "incidence('diary', child, day, ill, \"by\" := ['child', 'day'])",
        "dropout_hazard('diary', child, day, ill, \"by\" := ('child', 'day'))",
    ],
)
def test_a_quoted_column_is_refused_wherever_it_stands(con, call):
    with pytest.raises(duckdb.Error, match="is a quoted string, not a column"):
        run(con, call)


def test_expressions_that_hold_quoted_text_are_columns(con):
    call = "rate('diary', 'a' || child || 'b', day, if(ill = 1, 'yes', 'no'))"
    assert run(con, call, "(1, 1, 1), (1, 2, 1), (2, 2, 0)", select="sum(rate)") == [(1,)]


@pytest.mark.parametrize(
    ("macro", "option", "message"),
    [
        ("lag", "k := 0", "`k` must be a whole number, 1 or more; got 0"),
        ("lag", "k := 1.5", "`k` must be a whole number"),
        ("lag", "fill := '0.5'", "`fill` must be a number"),
        ("rate", "recent := -1", "`recent` must be a whole number, 0 or more"),
        ("rate", "recent := NULL", "`recent` must be"),
        ("rate", "fill := 'none'", "`fill` must be a number or NULL"),
        ("count", "decay := -0.1", "`decay` must be a number, 0 or more"),
        ("count", "decay := 'NaN'::DOUBLE", "`decay` must be"),
        ("since", "every := 0", "`every` must be"),
        ("since", "every := NULL", "`every` must be"),
        ("since", "every := '1w'", "`every` must be"),
        ("since", "every := 2", "2 is off that grid"),
        ("since", "name := ''", "`name` must be text"),
        ("since", "name := 'ILL'", "already has a column `ill`"),
        ("episodes", "clear := -1", "`clear` must be"),
        ("incidence", "unobserved := 'ill'", "must be one of 'clear', 'unknown'; got 'ill'"),
        ("grid", '"end" := 2.5', "`end` must be a time on the table's grid"),
        ("grid", '"end" := day', "one value for each subject; subject 1"),
        ("grid", '"end" := 20200101000', "correct a mistyped time"),
        ("prevalence", "weights := -day", "`weights` must be 0 or more"),
    ],
)
def test_a_bad_option_is_refused(con, macro, option, message):
    with pytest.raises(duckdb.InvalidInputException, match=message):
        run(con, f"{macro}('diary', child, day, ill, {option})")


@pytest.mark.parametrize(
    ("macro", "row", "message"),
    [
        ("since", "(NULL, 5, 0)", "`child` must not be null"),
        ("since", "('NaN'::DOUBLE, 5, 0)", "`child` must not be null"),
        ("since", "(3, NULL, 0)", "`day` must be a whole number, a DATE or a TIMESTAMP"),
        ("since", "(3, 1.5, 0)", "`day` must be a whole number.*found 1.5"),
        ("since", "(3, 1, 9)", "`ill` must be binary.*found 9"),
        ("rate", "(3, 1, 'inf'::DOUBLE)", "`ill` must be finite"),
        ("ipw", "(3, 1, 1.5)", "`ill` must be a probability"),
    ],
)
def test_bad_data_are_refused_even_in_rows_that_the_query_leaves_out(con, macro, row, message):
    with pytest.raises(duckdb.InvalidInputException, match=message):
        run(con, f"{macro}('diary', child, day, ill)", f"{GOOD}, {row}", where="child = 1")


@pytest.mark.parametrize("macro", MACROS)
def test_an_empty_source_gives_no_rows(con, macro):
    con.execute("CREATE OR REPLACE TEMPORARY TABLE nothing (child INT, day DATE, ill INT)")
    assert run(con, f"{macro}('nothing', child, day, ill)") == []


def test_names_are_never_run_as_sql(con):
    con.execute(f'CREATE TEMPORARY TABLE "my diary" AS FROM (VALUES {GOOD}) t(child, day, ill)')
    name = 'x" FROM range(9) --'
    result = con.sql("FROM recur_lag('my diary', child, day, ill, name := ?)", params=[name]).pl()
    assert (result.height, result.columns[-1]) == (3, name)
    with pytest.raises(duckdb.CatalogException, match="does not exist"):
        con.execute("FROM recur_lag('range(9)', child, day, ill)")
