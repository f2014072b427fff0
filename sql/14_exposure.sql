-- Exposure to others. What a subject receives from the others at each step is a series like any
-- other, and is summed as in recur_count. Nothing is subtracted, so a zero is exact.

-- A number of steps, cut to one that is more than any table has.
CREATE OR REPLACE MACRO _recur_far(steps) AS least(TRY_CAST(steps AS BIGINT), 1::BIGINT << 60);

-- What each subject receives in each of its groups. `working` has the rows, and `sent` those whose
-- values count. Steps before a subject's first window in the group fade together, and become one.
CREATE OR REPLACE MACRO _recur_from_groups(working, sent, reach, decay) AS TABLE
WITH __recur_grouped AS MATERIALIZED (
    SELECT __recur_id AS id, __recur_extra AS place, __recur_step AS step, __recur_value AS value
    FROM query_table(sent)
    WHERE __recur_extra IS NOT NULL
),
__recur_totals AS MATERIALIZED (
    SELECT place, step, sum(value) AS total, count(*) AS units FROM __recur_grouped GROUP BY ALL
),
__recur_others AS (
    SELECT id, place, step, sum(value) OVER peers AS total
    FROM __recur_grouped
    WINDOW peers AS (
        PARTITION BY place, step
        ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING EXCLUDE CURRENT ROW
    )
),
__recur_stays AS (
    SELECT
        __recur_id AS id, __recur_extra AS place,
        min(__recur_step) - reach AS opening, max(__recur_step) AS closing
    FROM query_table(working)
    WHERE __recur_extra IS NOT NULL
    GROUP BY ALL
),
__recur_anchored AS (
    SELECT s.*, coalesce(t.step, s.opening) AS anchor
    FROM __recur_stays AS s
    ASOF LEFT JOIN __recur_totals AS t ON s.place = t.place AND s.opening > t.step
),
__recur_met AS (
    SELECT
        s.id, s.place, greatest(t.step, s.anchor) AS step,
        _recur_fade(decay, greatest(s.anchor - t.step, 0)) AS fade,
        if(o.id IS NULL, t.total, o.total) AS total,
        t.units - (o.id IS NOT NULL)::INTEGER AS units
    FROM __recur_anchored AS s
    JOIN __recur_totals AS t ON s.place = t.place AND t.step < s.closing
        AND t.step >= s.anchor - 750 / greatest(_recur_decay(decay), 1e-15)
    LEFT JOIN __recur_others AS o ON (o.id = s.id AND o.place = t.place AND o.step = t.step)
)
SELECT m.id, m.place, m.step, sum(m.fade * m.total) AS total, sum(m.fade * m.units) AS units
FROM __recur_met AS m
WHERE m.units > 0
GROUP BY ALL;

-- A subject of the table of contacts, in the type of the id. A cast would take 7 for '007'.
CREATE OR REPLACE MACRO _recur_contact_id(x, id) AS
    CASE WHEN _recur_require(
        _recur_key(x) IS NOT NULL,
        'a contact needs two subjects, but one is null in the table of contacts; remove those rows'
    ) AND _recur_require(
        _recur_is_number(x) = _recur_is_number(id) AND _recur_is_several(x) = _recur_is_several(id)
        AND TRY(cast_to_type(x, id)) IS NOT NULL AND (_recur_is_whole(x) OR NOT _recur_is_whole(id)),
        format(
            'the table of contacts must name subjects as the source does, as {}, but has {} as {}; '
            || 'cast one of them', typeof(id), _recur_show(x), typeof(x)
        )
    ) THEN cast_to_type(x, id) END;

-- A time as a number that keeps its order.
CREATE OR REPLACE MACRO _recur_moment(t) AS
    if(_recur_is_dated(t), epoch_us(TRY_CAST(t AS TIMESTAMP)), TRY_CAST(t AS DOUBLE));

-- The start or the end of a contact on the clock of the time `t`. A DATE takes in its whole day.
CREATE OR REPLACE MACRO _recur_contact_time(x, t, is_end) AS
    CASE
        WHEN x IS NULL OR _recur_is_nan(x) THEN NULL
        WHEN NOT if(_recur_is_dated(t), _recur_is_dated(x), _recur_is_number(x)) THEN error(format(
            'a contact''s times must be of the source''s kind, {}, but are {}; convert them', typeof(t), typeof(x)
        ))
        WHEN 'DATE' IN (typeof(x), typeof(t))
            THEN _recur_moment(TRY_CAST(x AS DATE)) + if(is_end, _recur_day() - 1000, 0)
        ELSE _recur_moment(x)
    END;

-- The checked table of contacts. A pair is exposed from `first` to `last`, which may be NULL.
CREATE OR REPLACE MACRO _recur_contacts(contacts, working, mutual) AS TABLE
WITH __recur_listed AS MATERIALIZED (
    FROM query_table(contacts) AS t(__recur_subject, __recur_contact)
    UNION ALL BY NAME SELECT NULL AS weight, NULL AS start, NULL AS "end", NULL AS time WHERE false
),
__recur_layout AS (
    SELECT list(lower(column_name)) AS names
    FROM (DESCRIBE FROM query_table(contacts))
),
__recur_like AS (
    SELECT any_value(__recur_id) AS like_id, any_value(__recur_time) AS like_time FROM query_table(working)
),
__recur_pairs AS MATERIALIZED (
    SELECT
        _recur_contact_id(__recur_subject, like_id) AS subject,
        _recur_contact_id(__recur_contact, like_id) AS contact,
        CASE WHEN list_contains(names[3:], 'weight') AND _recur_require(
            _recur_number(l.weight) >= 0,
            'a contact''s `weight` must be 0 or more; found ' || _recur_show(l.weight)
        ) THEN _recur_number(l.weight) END AS weight,
        _recur_contact_time(coalesce(l.time, l.start), like_time, false) AS first,
        _recur_contact_time(coalesce(l.time, l."end"), like_time, true) AS last,
        list_contains(names[3:], 'time') AND l.time IS NULL AS is_undated
    FROM __recur_listed AS l, __recur_layout, __recur_like
    WHERE like_id IS NOT NULL
),
__recur_bad_contacts(message) AS (
    SELECT format(
        'a table of contacts has the subject''s id and then the contact''s, and may have `weight`, and '
        || 'either `time` or `start` and `end`; but this one has {}. Select and rename its columns',
        names::VARCHAR
    )
    FROM __recur_layout
    WHERE list_has_any(names[:2], ['weight', 'time', 'start', 'end']) OR NOT (
        list_has_all(['weight', 'time'], names[3:]) OR list_has_all(['weight', 'start', 'end'], names[3:])
    )
    UNION ALL
    SELECT format(
        'a contact needs its `time`, and cannot end before it starts; correct that of {} with {}',
        _recur_show(subject), _recur_show(contact)
    )
    FROM __recur_pairs
    WHERE is_undated OR first > last
),
__recur_moments AS (SELECT DISTINCT _recur_moment(__recur_time) AS moment FROM query_table(working)),
__recur_lost_contacts(message) AS (
    SELECT 'no pair in the table of contacts has both its subjects in the source, so nobody is exposed; '
        || 'check how it spells ids such as ' || _recur_show(min(subject))
    FROM __recur_pairs
    HAVING count(*) > 0 AND NOT bool_or(
        subject IN (SELECT __recur_id FROM query_table(working))
        AND contact IN (SELECT __recur_id FROM query_table(working))
    )
    UNION ALL
    SELECT format(
        '{} between the source''s times, where there are no values to count; give a contact the time of '
        || 'the step that it belongs to',
        if(count(*) = 1, '1 contact falls', count(*) || ' contacts fall')
    )
    FROM __recur_pairs AS p ASOF JOIN __recur_moments AS m ON p.first <= m.moment
    WHERE m.moment > p.last AND p.first > (SELECT min(moment) FROM __recur_moments)
    HAVING count(*) > 0
),
__recur_reversed AS (
    SELECT p.* REPLACE (p.contact AS subject, p.subject AS contact)
    FROM __recur_pairs AS p
    ANTI JOIN __recur_pairs AS q ON p.contact = q.subject AND p.subject = q.contact
        AND p.first IS NOT DISTINCT FROM q.first AND p.last IS NOT DISTINCT FROM q.last
    WHERE TRY_CAST(mutual AS BOOLEAN)
)
FROM (FROM __recur_pairs UNION ALL FROM __recur_reversed)
WHERE subject <> contact AND (
    SELECT CASE WHEN _recur_no_fault('__recur_bad_contacts') THEN _recur_warn_of(list(message)) END
    FROM __recur_lost_contacts
);

-- What each subject receives from its contacts. Without weights, a pair listed twice counts once.
CREATE OR REPLACE MACRO _recur_from_contacts(contacts, working, sent, mutual) AS TABLE
WITH __recur_linked AS (
    SELECT
        c.subject AS id, s.__recur_step AS step, any_value(s.__recur_value) AS value,
        coalesce(sum(c.weight), 1) AS weight
    FROM _recur_contacts(contacts, working, mutual) AS c
    JOIN query_table(sent) AS s ON c.contact = s.__recur_id
    WHERE coalesce(_recur_moment(s.__recur_time) >= c.first, true)
        AND coalesce(_recur_moment(s.__recur_time) <= c.last, true)
    GROUP BY c.subject, c.contact, s.__recur_step
)
SELECT k.id, k.step, sum(k.weight * k.value) AS total, sum(k.weight) AS units
FROM __recur_linked AS k
WHERE k.weight > 0
GROUP BY ALL;

-- Adds `exposure`: the weighted sum of other subjects' earlier values, or with per := 'rate' their
-- mean. The others are those `within` the same group, or those in the table named by `contacts`.
CREATE OR REPLACE MACRO recur_exposure(
    source, id, time, value,
    within := NULL, contacts := NULL, recent := 7, decay := 'inf', delay := 0, per := 'count',
    mutual := false, fill := 0, every := 1, name := 'exposure'
) AS TABLE
WITH __recur_exposed AS MATERIALIZED (
    FROM _recur_steps(
        source, id, time, _recur_number(value), every, adds := [name],
        extra := CASE WHEN _recur_require(
            _recur_is_none(within) = (contacts IS NOT NULL),
            'say whose events count with one of `within`, a bare column, and `contacts`, a quoted table'
        ) THEN _recur_key(within) END,
        valid := _recur_check_window(recent, decay, fill) AND _recur_check_whole('delay', delay, 0)
            AND _recur_check_choice('per', per, ['count', 'rate'])
            AND _recur_check_choice('mutual', mutual, ['false', 'true'])
    )
),
__recur_sent AS NOT MATERIALIZED (
    FROM __recur_exposed WHERE __recur_value <> 0 OR (__recur_value = 0 AND per::VARCHAR = 'rate')
),
__recur_no_contacts AS (SELECT __recur_id AS a, __recur_id AS b FROM __recur_exposed LIMIT 0),
__recur_received AS (
    FROM _recur_from_groups(
        '__recur_exposed', '__recur_sent', _recur_far(recent) + _recur_far(delay), decay
    )
    UNION ALL BY NAME
    FROM _recur_from_contacts(
        coalesce(contacts, '__recur_no_contacts'), '__recur_exposed', '__recur_sent', mutual
    )
),
__recur_series AS (
    SELECT
        {'id': r.id, 'place': r.place} AS __recur_id, r.step AS __recur_step,
        sum(r.total) AS __recur_value, sum(r.units) AS __recur_units
    FROM (
        SELECT g.* REPLACE (g.step + _recur_far(delay) AS step) FROM __recur_received AS g
        UNION ALL BY NAME
        SELECT __recur_id AS id, __recur_extra AS place, __recur_step AS step FROM __recur_exposed
    ) AS r
    GROUP BY r.id, r.place, r.step
),
__recur_found AS (
    SELECT
        e.*,
        CASE WHEN e.__recur_extra IS NOT NULL OR contacts IS NOT NULL
            THEN if(per::VARCHAR = 'rate', s.__recur_rate, s.__recur_count)
        END AS __recur_result
    FROM __recur_exposed AS e
    JOIN _recur_sums('__recur_series', recent, decay, fill) AS s
        ON e.__recur_id = s.__recur_id['id'] AND e.__recur_step = s.__recur_step
        AND e.__recur_extra IS NOT DISTINCT FROM s.__recur_id['place']
)
FROM _recur_output_as('__recur_found', name);
