-- The way into and out of every public macro. Working columns and CTEs start with __recur_.

-- Raises the first message of a relation, and is true if it has none. A check made row by row in
-- a WHERE clause is skipped for rows that the caller filters out; this one sees the whole table.
CREATE OR REPLACE MACRO _recur_no_fault(faults) AS (
    SELECT _recur_require(count(*) = 0, min(message)) FROM query_table(faults)
);

-- The checked source, with its keys and its steps counted from the table's first time.
--   value, extra  expressions over the source, kept as __recur_value and __recur_extra
--   adds, naming  the names of the columns that the caller will add, and its option that sets them
--   valid         the caller's checks of its options
--   warns         whether to warn of a step that is not the rows' spacing, and of a stray time
-- The caller's expressions are read here only, where no working column can shadow the source's.
CREATE OR REPLACE MACRO _recur_steps(
    source, id, time, value, every,
    extra := NULL, adds := []::VARCHAR[], naming := 'name', valid := true, warns := true
) AS TABLE
WITH
-- Materialised so that the checks and the result see the same rows, even of a sample or a stream.
__recur_keyed AS MATERIALIZED (
    SELECT
        *,
        CASE
            WHEN _recur_require(
                _recur_key(id) IS NOT NULL,
                format('`{}` must not be null; fill in or remove the rows with no id', _recur_title(id))
            ) THEN id
        END AS __recur_id,
        _recur_column(time) AS __recur_time,
        coalesce(
            if(_recur_check_every(_recur_column(time), every), _recur_ticks(time, time, every), NULL),
            error(format(
                '`{}` must be a whole number, a DATE or a TIMESTAMP in every row; found {}; '
                || 'convert it, or remove such rows{}',
                alias(time), _recur_show(time), _recur_day_advice(time)
            ))
        ) AS __recur_ticks,
        value AS __recur_value,
        extra AS __recur_extra
    FROM query_table(source)
),
__recur_ends AS (
    SELECT
        min(__recur_time) AS origin,
        min(__recur_ticks) AS ticks,
        bool_and(_recur_in_months(every) AND coalesce(day(TRY_CAST(__recur_time AS DATE) + 1) = 1, false))
            AS month_ends
    FROM __recur_keyed
    -- Always true. It has the values checked even if the caller's query never reads them.
    HAVING count(__recur_value) + count(__recur_extra) <= 2 * count(*)
),
__recur_first AS MATERIALIZED (
    SELECT _recur_clock(e.origin, e.ticks, e.stride, e.month_ends, every) AS __recur_clock
    FROM (SELECT *, _recur_stride(origin, every) AS stride FROM __recur_ends) AS e
),
__recur_stepped AS NOT MATERIALIZED (
    SELECT *, _recur_step(__recur_ticks, __recur_clock, every) AS __recur_step
    FROM __recur_keyed, __recur_first
),
-- A bit for each step, 64 to a group: far fewer groups than rows.
__recur_crowded AS (
    SELECT __recur_id
    FROM __recur_stepped
    GROUP BY __recur_id, __recur_step >> 6
    HAVING bit_count(bit_or(1::UBIGINT << (__recur_step & 63)::UBIGINT)) < count(__recur_step)
),
__recur_repeats AS (
    SELECT __recur_id, min(__recur_time) AS __recur_time, count(*) - 1 AS repeats
    FROM __recur_stepped SEMI JOIN __recur_crowded USING (__recur_id)
    WHERE __recur_step IS NOT NULL
    GROUP BY __recur_id, __recur_step
    HAVING count(*) > 1
),
__recur_faults(message) AS (
    SELECT format(
        'the source already has a column `{}`, which this macro adds; rename it first, as in '
        || 'SELECT * RENAME ("{}" AS other_name), or pass {} := ''other_name''',
        column_name, column_name, naming
    )
    FROM (DESCRIBE FROM query_table(source))
    WHERE lower(column_name) IN (SELECT lower(unnest(adds)::VARCHAR))
    UNION ALL
    SELECT format('column names starting with __recur_ are reserved; rename `{}`', column_name)
    FROM (DESCRIBE FROM query_table(source))
    WHERE starts_with(lower(column_name), '__recur_')
    UNION ALL
    SELECT format(
        '{} a (subject, time) pair, first {}{}; remove duplicates so that each pair has one row',
        if(sum(repeats) = 1, '1 row repeats', sum(repeats) || ' rows repeat'),
        min((__recur_id, __recur_time))::VARCHAR,
        if(_recur_in_months(every), ', where all the days of a step are one time', '')
    )
    FROM __recur_repeats
    HAVING count(*) > 0
    UNION ALL
    SELECT format(
        'times must be whole steps of {} from the table''s first time; {} is off that grid; '
        || 'correct it or change `every`{}',
        _recur_show(every), min(__recur_time)::VARCHAR, _recur_day_advice(min(__recur_time))
    )
    FROM __recur_stepped
    WHERE __recur_step IS NULL
    HAVING count(*) > 0 AND _recur_check_every(min(__recur_time), every)
    UNION ALL
    -- With no FROM clause, an option cannot be a column.
    SELECT 'bad option' WHERE NOT valid
)
FROM __recur_stepped
WHERE (
    SELECT CASE WHEN _recur_no_fault('__recur_faults') THEN _recur_warn_of(list(message)) END
    FROM _recur_doubts('__recur_stepped', every)
    WHERE warns
);

-- What the macros warn of in a table's times, as rows, for a client that shows no warnings.
CREATE OR REPLACE MACRO recur_check(source, id, time, every := 1) AS TABLE
WITH __recur_checked AS (FROM _recur_steps(source, id, time, NULL, every, warns := false))
SELECT message AS caution FROM _recur_doubts('__recur_checked', every);

-- The earliest time that the table has in each step of months.
CREATE OR REPLACE MACRO _recur_dating(working, every) AS TABLE
SELECT __recur_step AS __recur_dated_step, min(__recur_time) AS __recur_dated
FROM query_table(working)
WHERE _recur_in_months(every)
GROUP BY ALL;

-- Whether `labels`, from _recur_names, name columns of the source and are not expressions.
CREATE OR REPLACE MACRO _recur_check_bare(source, labels) AS
    _recur_require(
        list_has_all((SELECT list(column_name) FROM (DESCRIBE FROM query_table(source))), labels),
        format(
            'this macro writes to `{}`, so it must be a bare column; compute it in a CTE first',
            array_to_string(labels, ', ')
        )
    );

-- The option `naming`, whose value is `name`, as a quoted identifier.
CREATE OR REPLACE MACRO _recur_identifier(naming, name) AS
    CASE WHEN _recur_require(
        typeof(name) = 'VARCHAR' AND name::VARCHAR <> ''
        AND NOT starts_with(lower(name::VARCHAR), '__recur_'),
        format('`{}` must be text that names the new column; got {}', naming, _recur_show(name))
    ) THEN '"' || replace(name::VARCHAR, '"', '""') || '"' END;

-- The relation `working` without its working columns, and with a select list of `additions`.
-- Only query() can take an alias from an argument.
CREATE OR REPLACE MACRO _recur_output_with(working, additions) AS TABLE
WITH __recur_unnamed AS (FROM query_table(working))
SELECT COLUMNS(lambda c: NOT starts_with(c, '__recur_'))
FROM query('SELECT *, ' || additions || ' FROM __recur_unnamed');

-- The same, with __recur_result kept as `name`.
CREATE OR REPLACE MACRO _recur_output_as(working, name, naming := 'name') AS TABLE
FROM _recur_output_with(working, '__recur_result AS ' || _recur_identifier(naming, name));
