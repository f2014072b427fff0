-- The sums of _recur_sums for values of 0 and 1, with no sort of the rows and three times as fast.
--
-- 32 steps of a subject make a word, with a bit for each step. Only the words go through a window.
-- A row then takes its word's running sums, and adds the bits that come before it.

-- Whether these macros can take a relation: a weight exp(decay * step) must stay in range.
CREATE OR REPLACE MACRO _recur_has_flags(working, decay) AS (
    SELECT bool_and(coalesce(__recur_value IN (0, 1), true)) AND max(__recur_step) < 1e15
        AND _recur_bit_decay(decay) * (max(__recur_step) + 32) < 600
    FROM query_table(working)
);

-- An infinite decay leaves nothing of the older sums, so they need no weights.
CREATE OR REPLACE MACRO _recur_bit_decay(decay) AS
    if(isinf(TRY_CAST(decay AS DOUBLE)), 0, least(TRY_CAST(decay AS DOUBLE), 1000));

-- The sum of exp(decay * place) over a byte's bits, from a table that is made once.
CREATE OR REPLACE MACRO _recur_byte_weight(byte, decay) AS list_transform(
    range(256),
    lambda b: list_sum([(b >> j & 1) * exp(least(_recur_bit_decay(decay), 20) * j) FOR j IN range(8)])
)[byte + 1];

CREATE OR REPLACE MACRO _recur_word_weight(bits, decay) AS
    _recur_byte_weight(bits & 255, decay)
    + _recur_byte_weight(bits >> 8 & 255, decay) * exp(8 * _recur_bit_decay(decay))
    + _recur_byte_weight(bits >> 16 & 255, decay) * exp(16 * _recur_bit_decay(decay))
    + _recur_byte_weight(bits >> 24, decay) * exp(24 * _recur_bit_decay(decay));

-- The bits of a word's steps that come before `step`.
CREATE OR REPLACE MACRO _recur_bits_before(bits, word, step) AS
    bits & ((1::BIGINT << least(step - 32 * word, 32)) - 1);

-- Each row with __recur_count and __recur_rate.
CREATE OR REPLACE MACRO _recur_sums_of_flags(working, recent, decay, fill) AS TABLE
WITH __recur_words AS (
    SELECT
        __recur_id AS id,
        __recur_step >> 5 AS word,
        bit_or((__recur_value IS NOT NULL)::BIGINT << (__recur_step & 31)) AS seen,
        bit_or(coalesce(__recur_value = 1, false)::BIGINT << (__recur_step & 31)) AS events,
        exp(_recur_bit_decay(decay) * 32 * word) AS weight
    FROM (SELECT __recur_id, __recur_step, __recur_value FROM query_table(working))
    GROUP BY id, word
),
__recur_running AS MATERIALIZED (
    SELECT id, word, {
        'word': word, 'seen': seen, 'events': events, 'weight': weight,
        'n_seen': coalesce(sum(bit_count(seen)) OVER earlier, 0)::BIGINT,
        'n_events': coalesce(sum(bit_count(events)) OVER earlier, 0)::BIGINT,
        'mass': coalesce(sum(weight * _recur_word_weight(seen, decay)) OVER earlier, 0),
        'total': coalesce(sum(weight * _recur_word_weight(events, decay)) OVER earlier, 0)
    } AS sums
    FROM __recur_words
    WINDOW earlier AS (PARTITION BY id ORDER BY word ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
),
-- The recent windows of a word's steps start in one of two words, or after the latest before those.
__recur_reaching AS (
    SELECT
        w.id AS __recur_id, w.word AS __recur_word, w.sums AS __recur_own,
        one.sums AS __recur_one, other.sums AS __recur_other
    FROM __recur_running AS w
    ASOF LEFT JOIN __recur_running AS one
        ON w.id = one.id AND (32 * w.word - coalesce(TRY_CAST(recent AS BIGINT), 0)) >> 5 >= one.word
    ASOF LEFT JOIN __recur_running AS other
        ON w.id = other.id
        AND (32 * w.word + 31 - coalesce(TRY_CAST(recent AS BIGINT), 0)) >> 5 >= other.word
),
__recur_placed AS (
    SELECT
        r.*,
        __recur_own,
        __recur_step - coalesce(TRY_CAST(recent AS BIGINT), 0) AS __recur_start,
        if(__recur_start >> 5 >= __recur_other['word'], __recur_other, __recur_one) AS __recur_old
    FROM query_table(working) AS r
    JOIN __recur_reaching AS w ON r.__recur_id = w.__recur_id AND r.__recur_step >> 5 = w.__recur_word
),
__recur_parted AS (
    SELECT
        * EXCLUDE (__recur_own, __recur_old),
        _recur_bits_before(__recur_old['seen'], __recur_old['word'], __recur_start) AS __recur_old_seen,
        _recur_bits_before(__recur_old['events'], __recur_old['word'], __recur_start) AS __recur_old_events,
        __recur_own['n_seen']
            + bit_count(_recur_bits_before(__recur_own['seen'], __recur_own['word'], __recur_step))
            - coalesce(__recur_old['n_seen'] + bit_count(__recur_old_seen), 0) AS __recur_recent_mass,
        __recur_own['n_events']
            + bit_count(_recur_bits_before(__recur_own['events'], __recur_own['word'], __recur_step))
            - coalesce(__recur_old['n_events'] + bit_count(__recur_old_events), 0) AS __recur_recent_total,
        isfinite(TRY_CAST(decay AS DOUBLE))::INTEGER * exp(-_recur_bit_decay(decay) * __recur_start)
            AS __recur_fade,
        coalesce(
            (__recur_old['mass'] + __recur_old['weight'] * _recur_word_weight(__recur_old_seen, decay))
            * __recur_fade, 0
        ) + __recur_recent_mass AS __recur_mass,
        coalesce(
            (__recur_old['total'] + __recur_old['weight'] * _recur_word_weight(__recur_old_events, decay))
            * __recur_fade, 0
        ) + __recur_recent_total AS __recur_count
    FROM __recur_placed
)
SELECT *, if(__recur_mass > 0, __recur_count / __recur_mass, TRY_CAST(fill AS DOUBLE)) AS __recur_rate
FROM __recur_parted;
