-- Follow-up, dropout and its weights. END is a reserved word, so callers write "end" := 455.

-- The checked source with the steps of each subject's entry, last observation and end of follow-up.
CREATE OR REPLACE MACRO _recur_follow_up(source, id, time, value, "end", every, name, extra) AS TABLE
WITH __recur_rows AS MATERIALIZED (
    SELECT
        *,
        if(__recur_value IS NULL, NULL, __recur_step) AS __recur_seen,
        _recur_step_of('end', __recur_extra['end'], __recur_clock, every) AS __recur_given_end
    FROM _recur_steps(
        source, id, time, _recur_observed(value), every, adds := [name],
        extra := {'end': "end", 'by_default': _recur_is_none("end"), 'callers': extra}
    )
),
__recur_subjects AS (
    SELECT
        __recur_id,
        min(__recur_seen) AS __recur_entry,
        max(__recur_seen) AS __recur_last_seen,
        CASE
            WHEN bool_and(__recur_extra['by_default']) THEN max(max(__recur_seen)) OVER ()
            WHEN min(__recur_given_end) = max(__recur_given_end) THEN max(__recur_given_end)
        END AS __recur_end
    FROM __recur_rows
    GROUP BY __recur_id
),
__recur_unclear_ends AS (
    SELECT format(
        '`end` must have one value for each subject; subject {} has none or several; give it one',
        _recur_show(__recur_id)
    ) AS message
    FROM __recur_subjects
    WHERE __recur_end IS NULL AND __recur_entry IS NOT NULL
)
FROM __recur_rows JOIN __recur_subjects USING (__recur_id)
WHERE _recur_no_fault('__recur_unclear_ends');

-- Stops a mistyped time before it fills the memory.
CREATE OR REPLACE MACRO _recur_plausible(steps) AS
    CASE WHEN _recur_require(steps <= 50_000_000, format(
        'one gap would take {:,} rows to fill; correct a mistyped time or `end`, or pass the true '
        || 'spacing as `every`',
        steps
    )) THEN steps END;

-- Adds a row for every step from a subject's first observed time to `end`, and `status`: observed,
-- missed or dropout. Rows outside that span are kept, with a NULL status.
CREATE OR REPLACE MACRO recur_grid(
    source, id, time, value, "end" := NULL, every := 1, name := 'status'
) AS TABLE
WITH __recur_spans AS MATERIALIZED (
    -- Each row stands for itself and for the absent steps that follow it.
    SELECT
        *,
        if(
            __recur_step BETWEEN __recur_entry AND __recur_end,
            least(lead(__recur_step) OVER subject, __recur_end + 1) - __recur_step,
            1
        ) AS __recur_copies
    FROM _recur_follow_up(
        source, id, time, value, "end", every, name, {'id': _recur_names(id), 'time': _recur_name(time)}
    )
    WHERE _recur_check_bare(source, __recur_extra['callers']['id'])
        AND _recur_check_bare(source, [__recur_extra['callers']['time']])
    WINDOW subject AS (PARTITION BY __recur_id ORDER BY __recur_step)
),
__recur_copied AS (
    SELECT
        *,
        coalesce(__recur_dated, _recur_time(__recur_step + __recur_ahead, __recur_clock, every))
            AS __recur_new_time
    FROM (SELECT *, unnest(range(_recur_plausible(__recur_copies))) AS __recur_ahead FROM __recur_spans)
    LEFT JOIN _recur_dating('__recur_spans', every) ON __recur_dated_step = __recur_step + __recur_ahead
),
-- A macro cannot spell the caller's column names, so it goes through them all and compares.
__recur_filled AS (
    SELECT
        CASE
            WHEN __recur_ahead = 0 OR list_contains(__recur_extra['callers']['id'], alias(COLUMNS(*)))
                THEN COLUMNS(*)
            WHEN alias(COLUMNS(*)) = __recur_extra['callers']['time']
                THEN cast_to_type(__recur_new_time, COLUMNS(*))
        END,
        CASE
            WHEN __recur_entry IS NULL THEN NULL
            WHEN __recur_step NOT BETWEEN __recur_entry AND __recur_end THEN NULL
            WHEN __recur_ahead = 0 AND __recur_seen IS NOT NULL THEN 'observed'
            WHEN __recur_step + __recur_ahead < __recur_last_seen THEN 'missed'
            ELSE 'dropout'
        END AS __recur_result
    FROM __recur_copied
)
FROM _recur_output_as('__recur_filled', name);

-- Adds `hazard`: of the rows observed at this time in this stratum, the share that are their
-- subject's last. It is NULL on rows that are not at risk: unobserved, or at `end` or later.
CREATE OR REPLACE MACRO recur_dropout_hazard(
    source, id, time, value, "by" := NULL, "end" := NULL, every := 1, name := 'hazard'
) AS TABLE
WITH __recur_leaving AS (
    SELECT *, if(__recur_seen < __recur_end, __recur_seen = __recur_last_seen, NULL) AS __recur_leaves
    FROM _recur_follow_up(source, id, time, value, "end", every, name, _recur_label("by"))
),
__recur_hazards AS (
    SELECT
        *,
        if(__recur_leaves IS NULL, NULL, avg(__recur_leaves::INTEGER) OVER peers) AS __recur_result
    FROM __recur_leaving
    WINDOW peers AS (PARTITION BY __recur_step, __recur_extra['callers'])
)
FROM _recur_output_as('__recur_hazards', name);

CREATE OR REPLACE MACRO _recur_probability(x) AS
    CASE
        WHEN _recur_number(x) NOT BETWEEN 0 AND 1 THEN error(format(
            '`{}` must be a probability, from 0 to 1; found {}', alias(x), _recur_show(x)
        ))
        ELSE _recur_number(x)
    END;

-- Adds `ipw`: 1 / product(1 - hazard) over the subject's earlier rows that have a hazard.
CREATE OR REPLACE MACRO recur_ipw(source, id, time, hazard, every := 1, name := 'ipw') AS TABLE
WITH __recur_staying AS (
    SELECT *, 1 / coalesce(product(1 - __recur_value) OVER earlier, 1) AS __recur_weight
    FROM _recur_steps(source, id, time, _recur_probability(hazard), every, adds := [name])
    WINDOW earlier AS (
        PARTITION BY __recur_id ORDER BY __recur_step
        ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    )
),
__recur_weighted AS (
    SELECT
        *,
        CASE
            WHEN isfinite(__recur_weight) THEN __recur_weight
            -- Unobserved rows may follow a hazard of 1, as when a whole stratum leaves.
            WHEN __recur_value IS NOT NULL THEN error(format(
                'a weight must be finite, but earlier hazards leave subject {} no chance of '
                || 'remaining at {}; keep the hazards below 1',
                _recur_show(__recur_id), __recur_time::VARCHAR
            ))
        END AS __recur_result
    FROM __recur_staying
)
FROM _recur_output_as('__recur_weighted', name);
