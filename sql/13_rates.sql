-- Decayed counts and rates.

CREATE OR REPLACE MACRO _recur_check_window(recent, decay, fill) AS
    _recur_check_whole('recent', recent, 0) AND _recur_check_decay(decay) AND _recur_require(
        fill IS NULL OR _recur_is_number(fill), '`fill` must be a number or NULL; got ' || _recur_show(fill)
    );

-- The source's rows with __recur_count and __recur_rate, by whichever way suits the values.
CREATE OR REPLACE MACRO _recur_own_sums(source, id, time, value, recent, decay, fill, every, name) AS TABLE
WITH __recur_counted AS MATERIALIZED (
    SELECT * EXCLUDE (__recur_clock, __recur_time, __recur_ticks, __recur_extra)
    FROM _recur_steps(
        source, id, time, value, every, adds := [name], valid := _recur_check_window(recent, decay, fill)
    )
),
__recur_way AS MATERIALIZED (SELECT _recur_has_flags('__recur_counted', decay) AS has_flags),
__recur_flags AS NOT MATERIALIZED (FROM __recur_counted WHERE (SELECT has_flags FROM __recur_way)),
__recur_numbers AS (
    SELECT *, (__recur_value IS NOT NULL)::DOUBLE AS __recur_units
    FROM __recur_counted
    WHERE (SELECT NOT has_flags FROM __recur_way)
)
SELECT COLUMNS(lambda c: NOT starts_with(c, '__recur_')), __recur_count, __recur_rate
FROM _recur_sums_of_flags('__recur_flags', recent, decay, fill)
UNION ALL
SELECT COLUMNS(lambda c: NOT starts_with(c, '__recur_')), __recur_count, __recur_rate
FROM _recur_sums('__recur_numbers', recent, decay, fill);

-- Adds `count`: the weighted sum of earlier values. The weight is 1 for the last `recent` steps,
-- and then falls by exp(-decay) a step.
CREATE OR REPLACE MACRO recur_count(
    source, id, time, value, recent := 0, decay := 0, every := 1, name := 'count'
) AS TABLE
WITH __recur_found AS (
    SELECT *, __recur_count AS __recur_result
    FROM _recur_own_sums(source, id, time, _recur_number(value), recent, decay, 0, every, name)
)
FROM _recur_output_as('__recur_found', name);

-- Adds `rate`: the weighted mean of earlier values while at risk, or `fill` if there are none.
CREATE OR REPLACE MACRO recur_rate(
    source, id, time, value,
    recent := 0, decay := 0, at_risk := NULL, fill := 0, every := 1, name := 'rate'
) AS TABLE
WITH __recur_found AS (
    SELECT *, __recur_rate AS __recur_result
    FROM _recur_own_sums(
        source, id, time, _recur_number(value) * if(_recur_admits(at_risk), 1, NULL),
        recent, decay, fill, every, name
    )
)
FROM _recur_output_as('__recur_found', name);
