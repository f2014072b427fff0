-- The way to the Python solvers, through the functions that bridge.py registers.
--
-- The caller's own query sends the rows. A second connection that read the source by name would
-- miss CTEs, temporary tables and uncommitted rows, and could find another table of that name.

-- An argument that Python takes as the name of a column.
CREATE OR REPLACE MACRO _recur_argument(x) AS
    {'name': if(_recur_is_none(x), NULL, _recur_name(x)), 'values': _recur_column(x)};

-- Whether Arrow would carry a label as it is. The others go as text.
CREATE OR REPLACE MACRO _recur_is_plain(x) AS
    NOT regexp_full_match(typeof(x), 'U?HUGEINT|BIGNUM')
    AND (_recur_is_number(x) OR _recur_is_text(x) OR _recur_is_dated(x) OR typeof(x) = 'BOOLEAN');

-- One column or several that label a stratum, or with _recur_key_argument a subject or a cluster.
CREATE OR REPLACE MACRO _recur_labelled(x, label) AS {
    'name': if(_recur_is_none(x), NULL, _recur_title(x)),
    'values': if(_recur_is_plain(x), label, NULL),
    'as_text': NOT _recur_is_plain(x),
    'text': if(_recur_is_plain(x), NULL, label::VARCHAR)
};

CREATE OR REPLACE MACRO _recur_label_argument(x) AS _recur_labelled(x, _recur_label(x));

CREATE OR REPLACE MACRO _recur_key_argument(x) AS _recur_labelled(x, _recur_key(x));

CREATE OR REPLACE MACRO _recur_time_argument(x) AS {
    'name': if(_recur_is_none(x), NULL, _recur_name(x)),
    'values': CASE WHEN _recur_require(
        _recur_column(x) IS NULL OR _recur_is_number(x)
            OR (_recur_is_dated(x) AND isfinite(TRY_CAST(x AS TIMESTAMP))),
        format(
            '`{}` must be a number, or a finite DATE or TIMESTAMP; found {}; convert it{}',
            alias(x), _recur_show(x), if(typeof(x) = 'VARCHAR', _recur_day_advice(x), '')
        )
    ) THEN x END
};

-- `end`, which may be a date written as text, as a column of the type of the time `t`.
CREATE OR REPLACE MACRO _recur_end_argument(x, t) AS {
    'name': if(_recur_is_none(x), NULL, _recur_name(x)),
    'values': CASE
        WHEN x IS NULL OR _recur_is_nan(x) THEN NULL
        WHEN _recur_require(
            _recur_ticks(x, t, 1) = _recur_ticks(TRY(cast_to_type(x, t)), t, 1),
            '`end` must be a time on the table''s grid, or a bare column of such times; found '
            || _recur_show(x)
        ) THEN cast_to_type(x, t)
    END
};

-- `every` in Python's spelling.
CREATE OR REPLACE MACRO _recur_python_every(every, label := 'every') AS
    CASE
        WHEN NOT _recur_check_every(NULL::TIMESTAMP, every, label) THEN NULL
        WHEN _recur_is_number(every) THEN TRY_CAST(every AS BIGINT)::VARCHAR
        WHEN _recur_months(every) <> 0 THEN _recur_months(every) || 'mo'
        WHEN epoch_us(_recur_duration(every)) % _recur_day() = 0
            THEN epoch_us(_recur_duration(every)) // _recur_day() || 'd'
        ELSE format('{:.15g}s', epoch(_recur_duration(every)))
    END;

-- Sends the `arguments`, and the columns whose names appear in the text `formulas`, to Python.
-- Gives one row, `job`, once all have arrived.
CREATE OR REPLACE MACRO _recur_send(source, arguments, formulas, every) AS TABLE
WITH
__recur_ticket AS MATERIALIZED (
    SELECT {'connection': current_connection_id(), 'query': current_query_id(), 'call': uuid()::VARCHAR}
        AS __recur_ticket
),
__recur_outgoing AS (
    SELECT COLUMNS(lambda c:
        c = '__recur_arguments' OR regexp_matches(formulas, '(^|\W)' || regexp_escape(c) || '(\W|$)')
    )
    FROM (SELECT *, arguments AS __recur_arguments FROM query_table(source))
)
SELECT {
    'ticket': any_value(__recur_ticket),
    'n_rows': sum(_recur_python_receive(__recur_ticket, __recur_outgoing)),
    'columns': (SELECT list(column_name) FROM (DESCRIBE FROM query_table(source))),
    'every': _recur_python_every(every)
} AS job
FROM __recur_outgoing, __recur_ticket;

-- A time that came back as text, in the type of `t`.
CREATE OR REPLACE MACRO _recur_time_like(text, t) AS
    CASE
        WHEN typeof(t) <> 'FLOAT' AND abs(TRY_CAST(cast_to_type(text, t) AS DOUBLE) - TRY_CAST(text AS DOUBLE)) > 1e-6
            THEN error(format(
                'the result has the time {}, which {} cannot hold; cast the times to DOUBLE', text, typeof(t)
            ))
        ELSE cast_to_type(text, t)
    END;

-- The table that the function `fit` of fits.py gives, with `time` in the source's type. It has all
-- the columns that any such table can have. With `start` the rows are (start, time] intervals.
CREATE OR REPLACE MACRO _recur_fit(
    fit, source, id, time, start, cluster, formulas, every, arguments, options
) AS TABLE
WITH
__recur_result AS MATERIALIZED (
    SELECT _recur_python_table(job, fit, options) AS __recur_rows
    FROM _recur_send(
        source,
        struct_insert(
            arguments,
            "id" := _recur_key_argument(id), "cluster" := _recur_key_argument(cluster),
            "time" := _recur_time_argument(time), "start" := _recur_time_argument(start)
        ),
        formulas, every
    )
)
SELECT t.* REPLACE (_recur_time_like(t.time, (SELECT time FROM query_table(source) LIMIT 0)) AS "time")
FROM (SELECT unnest(__recur_rows, recursive := true) FROM __recur_result) AS t;

-- The columns of `tidy()`.
CREATE OR REPLACE MACRO _recur_tidy(
    fit, source, id, time, start, cluster, formulas, every, arguments, options
) AS TABLE
SELECT t.term, t.estimate, t.std_error, t.statistic, t.p_value, t.conf_low, t.conf_high
FROM _recur_fit(fit, source, id, time, start, cluster, formulas, every, arguments, options) AS t;

-- A stratum that came back as text, in the type of the source's column `x`, which may be NULL.
CREATE OR REPLACE MACRO _recur_stratum(text, source, x) AS
    cast_to_type([text], (SELECT [x] FROM query_table(source) LIMIT 0))[1];

-- The cautions of the fits in this connection's last query that had any fit.
CREATE OR REPLACE MACRO recur_cautions() AS TABLE
SELECT unnest(_recur_python_cautions(current_connection_id())) AS caution;
