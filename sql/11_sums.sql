-- Decayed sums, exact for any decay, span and gap.
--
-- A running sum of y * exp(decay * step) overflows once decay * step passes 709. So steps are cut
-- into blocks over which the weight grows by at most exp(700), and the sum starts again in each.
-- A row then adds the total of the block before its own. Anything older weighs under exp(-700).

-- exp(-1000) is already 0, and a finite decay never makes infinity * 0.
CREATE OR REPLACE MACRO _recur_decay(decay) AS least(TRY_CAST(decay AS DOUBLE), 1000);

CREATE OR REPLACE MACRO _recur_fade(decay, steps) AS exp(-_recur_decay(decay) * steps);

CREATE OR REPLACE MACRO _recur_block_steps(decay) AS
    floor(greatest(1, 700 / greatest(_recur_decay(decay), 1e-15)))::BIGINT;

-- The power of two centres the weights in the range of a DOUBLE, and rounds nothing.
CREATE OR REPLACE MACRO _recur_growth(decay, step) AS
    exp(_recur_decay(decay) * (step % _recur_block_steps(decay))) * pow(2, -505);

-- A block's running sum and the block before's total, on the scale where this row's weight is 1.
-- The total fades in two halves, to stay in range.
CREATE OR REPLACE MACRO _recur_rescale(so_far, carried, weight, decay) AS
    so_far / weight
    + (carried * _recur_fade(decay, _recur_block_steps(decay) / 2))
        * (_recur_fade(decay, _recur_block_steps(decay) / 2) / weight);

CREATE OR REPLACE MACRO _recur_finite(x) AS
    CASE WHEN _recur_require(
        isfinite(x), 'the weighted sum is too large for a DOUBLE; rescale the value to under 1e140'
    ) THEN x END;

-- Each row with __recur_count and __recur_rate. A row of `working` is one __recur_id and step, where
-- __recur_units observations add up to the value. A mass is a sum of weights. The older sums give
-- weight 1 to their newest value, __recur_older_steps past the recent window.
CREATE OR REPLACE MACRO _recur_sums(working, recent, decay, fill) AS TABLE
WITH __recur_grown AS (
    SELECT
        *,
        __recur_step // _recur_block_steps(decay) AS __recur_block,
        if(__recur_value IS NULL, NULL, _recur_growth(decay, __recur_step)) AS __recur_weight
    FROM query_table(working)
),
-- Each window aggregate costs as much as a sort, so what can be is looked up and not added again.
__recur_blocks AS (
    SELECT
        *,
        row_number() OVER so_far AS __recur_place,
        {
            'block': __recur_block,
            'total': coalesce(sum(__recur_weight * __recur_value) OVER so_far, 0),
            'mass': coalesce(sum(__recur_weight * __recur_units) OVER so_far, 0)
        } AS __recur_own
    FROM __recur_grown
    WINDOW so_far AS (
        PARTITION BY __recur_id, __recur_block ORDER BY __recur_step ROWS UNBOUNDED PRECEDING
    )
),
__recur_carried AS (
    SELECT
        *,
        lag(__recur_own, __recur_place) OVER subject AS __recur_before,
        count(*) OVER (subject RANGE TRY_CAST(recent AS BIGINT) PRECEDING) - 1 AS __recur_recent_rows
    FROM __recur_blocks
    WINDOW subject AS (PARTITION BY __recur_id ORDER BY __recur_step)
),
__recur_summed AS (
    SELECT
        *,
        coalesce(__recur_block - __recur_before['block'] = 1, false) AS __recur_carries,
        if(__recur_value IS NULL, NULL, {
            'step': __recur_step,
            'total': _recur_rescale(
                __recur_own['total'], if(__recur_carries, __recur_before['total'], 0), __recur_weight, decay
            ),
            'mass': _recur_rescale(
                __recur_own['mass'], if(__recur_carries, __recur_before['mass'], 0), __recur_weight, decay
            )
        }) AS __recur_so_far
    FROM __recur_carried
),
__recur_parted AS (
    SELECT
        *,
        coalesce(sum(__recur_value) OVER recently, 0) AS __recur_recent_total,
        coalesce(sum(__recur_units) OVER recently, 0) AS __recur_recent_mass,
        last_value(__recur_so_far IGNORE NULLS) OVER older AS __recur_older,
        __recur_older['total'] AS __recur_older_total,
        __recur_older['mass'] AS __recur_older_mass,
        __recur_step - __recur_older['step'] - TRY_CAST(recent AS BIGINT) AS __recur_older_steps,
        _recur_fade(decay, __recur_older_steps) AS __recur_older_fade,
        __recur_recent_total + coalesce(__recur_older_total * __recur_older_fade, 0) AS __recur_sum
    FROM __recur_summed
    -- By ROWS, because a RANGE that ends before the current row is many times slower on long series.
    WINDOW
        subject AS (PARTITION BY __recur_id ORDER BY __recur_step),
        recently AS (subject ROWS BETWEEN __recur_recent_rows PRECEDING AND 1 PRECEDING),
        older AS (subject ROWS BETWEEN UNBOUNDED PRECEDING AND __recur_recent_rows + 1 PRECEDING)
)
SELECT
    *,
    _recur_finite(__recur_sum) AS __recur_count,
    CASE
        WHEN __recur_recent_mass > 0 THEN _recur_finite(__recur_sum)
            / (__recur_recent_mass + coalesce(__recur_older_mass * __recur_older_fade, 0))
        -- The fade cancels, so no gap is long enough to give 0 / 0.
        WHEN __recur_older_mass > 0 AND isfinite(TRY_CAST(decay AS DOUBLE))
            THEN _recur_finite(__recur_older_total / __recur_older_mass)
        ELSE TRY_CAST(fill AS DOUBLE)
    END AS __recur_rate
FROM __recur_parted;
