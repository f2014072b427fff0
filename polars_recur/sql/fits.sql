-- Macros that call the Python solvers, through the functions that bridge.py registers.
--
-- The caller's own query sends the rows. A second connection that read the source by name would
-- miss CTEs, temporary tables and uncommitted rows, and could find another table of that name.

-- An argument that Python takes as the name of a column.
CREATE OR REPLACE MACRO _recur_argument(x) AS
    {'name': if(_recur_is_none(x), NULL, _recur_name(x)), 'values': _recur_column(x)};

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
CREATE OR REPLACE MACRO _recur_python_every(every) AS
    CASE
        WHEN NOT _recur_check_every(NULL::TIMESTAMP, every) THEN NULL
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

-- A table of estimates from the function `fit` of fits.py, with `time` in the source's type.
CREATE OR REPLACE MACRO _recur_fit(fit, source, id, time, formulas, every, arguments, options) AS TABLE
WITH
__recur_result AS MATERIALIZED (
    SELECT _recur_python_estimates(job, fit, options) AS __recur_rows
    FROM _recur_send(
        source, struct_insert(arguments, "id" := _recur_argument(id), "time" := _recur_argument(time)),
        formulas, every
    )
)
SELECT t.* REPLACE (cast_to_type(t.time, (SELECT time FROM query_table(source) LIMIT 0)) AS "time")
FROM (SELECT unnest(__recur_rows, recursive := true) FROM __recur_result) AS t;

-- Each term's cumulative coefficient at the last time.
CREATE OR REPLACE MACRO recur_additive(
    source, id, time, formula,
    at_risk := NULL, weights := NULL, singular := 'skip', se := 'robust', level := 0.95, every := 1
) AS TABLE
SELECT * EXCLUDE ("time", reason) FROM _recur_fit(
    'additive', source, id, time, concat(formula), every,
    {'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights)},
    {'formula': formula, 'singular': singular, 'se': se, 'level': level}
);

-- The same at each time.
CREATE OR REPLACE MACRO recur_cumulative(
    source, id, time, formula,
    at_risk := NULL, weights := NULL, singular := 'skip', se := 'robust', level := 0.95, every := 1
) AS TABLE
SELECT * EXCLUDE (reason) FROM _recur_fit(
    'cumulative', source, id, time, concat(formula), every,
    {'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights)},
    {'formula': formula, 'singular': singular, 'se': se, 'level': level}
);

-- Each term's log odds ratio, averaged over a logistic regression for each day.
CREATE OR REPLACE MACRO recur_logistic(
    source, id, time, formula,
    at_risk := NULL, weights := NULL, firth := false, se := 'robust', level := 0.95, every := 1
) AS TABLE
SELECT * EXCLUDE ("time", reason) FROM _recur_fit(
    'logistic', source, id, time, concat(formula), every,
    {'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights)},
    {'formula': formula, 'firth': firth, 'se': se, 'level': level}
);

-- Each day's own coefficients, and the `reason` where they are NULL.
CREATE OR REPLACE MACRO recur_coefficients(
    source, id, time, formula,
    at_risk := NULL, weights := NULL, firth := false, level := 0.95, every := 1
) AS TABLE
FROM _recur_fit(
    'coefficients', source, id, time, concat(formula), every,
    {'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights)},
    {'formula': formula, 'firth': firth, 'level': level}
);

-- A marginal model. `ipw` is a dropout formula: the weights are then estimated within the fit, and
-- its standard errors allow for that. OFFSET is a reserved word, so callers write "offset" := x.
CREATE OR REPLACE MACRO recur_gee(
    source, id, time, formula,
    family := 'binomial', corr := 'independence', weights := NULL, cases := 'available',
    at_risk := NULL, "offset" := NULL, "end" := NULL, max_iterations := 100,
    ipw := NULL, missed := NULL, entry := NULL, stabilize := false, level := 0.95, every := 1
) AS TABLE
SELECT * EXCLUDE ("time", reason) FROM _recur_fit(
    'gee', source, id, time, concat_ws(' ', formula, ipw, missed, entry), every,
    {
        'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights),
        'offset': _recur_argument("offset"), 'end': _recur_end_argument("end", time)
    },
    {
        'formula': formula, 'family': family, 'corr': corr, 'cases': cases,
        'max_iterations': max_iterations, 'level': level,
        'ipw': ipw, 'missed': missed, 'entry': entry, 'stabilize': stabilize
    }
);

-- Adds `ipw`: one over the chance of not yet having dropped out, by a model of the hazard.
CREATE OR REPLACE MACRO recur_ipw_model(
    source, id, time, value, formula,
    model := 'logistic', "end" := NULL, stabilize := false, truncate := NULL,
    missed := NULL, entry := NULL, every := 1, name := 'ipw'
) AS TABLE
WITH
__recur_numbered AS MATERIALIZED (
    SELECT *, row_number() OVER () AS __recur_row
    FROM _recur_steps(source, id, time, NULL, every, adds := [name])
),
__recur_result AS MATERIALIZED (
    SELECT _recur_python_weights(job, {
        'formula': formula, 'model': model, 'stabilize': stabilize, 'truncate': truncate,
        'missed': missed, 'entry': entry
    }) AS __recur_weights
    FROM _recur_send(
        '__recur_numbered',
        {
            'id': _recur_argument(id), 'time': _recur_argument(time), 'col': _recur_argument(value),
            'end': _recur_end_argument("end", time), 'row': _recur_argument(__recur_row)
        },
        concat_ws(' ', formula, missed, entry), every
    )
),
__recur_weighted AS (
    FROM __recur_numbered JOIN (
        SELECT
            unnest(__recur_weights) AS __recur_result,
            generate_subscripts(__recur_weights, 1) AS __recur_row
        FROM __recur_result
    ) USING (__recur_row)
)
FROM _recur_output_as('__recur_weighted', name);
