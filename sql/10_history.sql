-- History columns. The value at a time uses only that subject's earlier times.

-- Adds `lag`: the value k steps earlier by the clock, or `fill` if it was not observed. With a
-- number as `fill` it is a DOUBLE, and otherwise it has the type of `value`.
CREATE OR REPLACE MACRO recur_lag(
    source, id, time, value, k := 1, fill := NULL, every := 1, name := 'lag'
) AS TABLE
WITH __recur_lagged AS (
    SELECT
        *,
        __recur_step - first_value(__recur_step) OVER k_steps = TRY_CAST(k AS BIGINT) AS __recur_has_row,
        coalesce(
            if(__recur_has_row, first_value(__recur_value) OVER k_steps, NULL),
            cast_to_type(if(_recur_is_number(fill), NULL, fill::VARCHAR), __recur_value)
        ) AS __recur_as_given,
        coalesce(
            if(__recur_has_row, first_value(__recur_extra) OVER k_steps, NULL), TRY_CAST(fill AS DOUBLE)
        ) AS __recur_as_number
    FROM _recur_steps(
        source, id, time, _recur_observed(value), every,
        extra := CASE
            WHEN _recur_is_number(fill) THEN _recur_number(value)
            -- A cast would round the text '0.5' to fit an integer column.
            WHEN _recur_is_number(value) AND fill IS NOT NULL THEN error(format(
                '`fill` must be a number, as `{}` is; got {}', alias(value), _recur_show(fill)
            ))
        END,
        adds := [name], valid := _recur_check_whole('k', k, 1)
    )
    WINDOW k_steps AS (
        PARTITION BY __recur_id ORDER BY __recur_step RANGE TRY_CAST(k AS BIGINT) PRECEDING
    )
)
FROM _recur_output_with('__recur_lagged', format(
    '{} AS {}',
    if(_recur_is_number(fill), '__recur_as_number', '__recur_as_given'), _recur_identifier('name', name)
));

-- Adds `since`: the steps since the last event, NULL before the first.
CREATE OR REPLACE MACRO recur_since(source, id, time, value, every := 1, name := 'since') AS TABLE
WITH __recur_waited AS (
    SELECT *, __recur_step - max(if(__recur_value, __recur_step, NULL)) OVER earlier AS __recur_result
    FROM _recur_steps(source, id, time, _recur_binary(value), every, adds := [name])
    WINDOW earlier AS (
        PARTITION BY __recur_id ORDER BY __recur_step
        ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    )
)
FROM _recur_output_as('__recur_waited', name);
