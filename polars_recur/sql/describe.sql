-- The descriptives that have intervals. Most have a second form that takes `by`, and starts with
-- `stratum`. BY and AT are reserved words, so callers write "by" := arm, "at" := 365.

CREATE OR REPLACE MACRO _recur_rates(
    source, id, time, value, stratum, start, period, at_risk, units_per_year, cluster, se, level, every
) AS TABLE
FROM _recur_fit(
    'rates', source, id, time, start, cluster, '', every,
    {
        'col': _recur_argument(value), 'by': _recur_label_argument(stratum),
        'at_risk': _recur_argument(at_risk)
    },
    {
        'period': CASE WHEN period IS NULL OR _recur_is_number(period) THEN period::VARCHAR
            ELSE _recur_python_every(period, 'period') END,
        'units_per_year': units_per_year, 'se': se, 'level': level
    }
);

-- Events per subject-year, in each period.
CREATE OR REPLACE MACRO recur_rates
(
    source, id, time, value,
    start := NULL, period := NULL, at_risk := NULL, units_per_year := NULL,
    cluster := NULL, se := 'robust', level := 0.95, every := 1
) AS TABLE (
    SELECT t.time, t.subjects, t.events::BIGINT AS events, t.subject_years, t.rate,
        t.std_error, t.conf_low, t.conf_high
    FROM _recur_rates(
        source, id, time, value, NULL, start, period, at_risk, units_per_year, cluster, se, level, every
    ) AS t
),
(
    source, id, time, value, "by",
    start := NULL, period := NULL, at_risk := NULL, units_per_year := NULL,
    cluster := NULL, se := 'robust', level := 0.95, every := 1
) AS TABLE (
    SELECT
        _recur_stratum(t.stratum, source, "by") AS stratum,
        t.time, t.subjects, t.events::BIGINT AS events, t.subject_years, t.rate,
        t.std_error, t.conf_low, t.conf_high
    FROM _recur_rates(
        source, id, time, value, "by", start, period, at_risk, units_per_year, cluster, se, level, every
    ) AS t
);

CREATE OR REPLACE MACRO _recur_mean_count(
    source, id, time, value, stratum, start, terminal, at_risk, weights, cluster, se, level, every
) AS TABLE
FROM _recur_fit(
    'mean_count', source, id, time, start, cluster, '', every,
    {
        'col': _recur_argument(value), 'by': _recur_label_argument(stratum),
        'terminal': _recur_argument(terminal), 'at_risk': _recur_argument(at_risk),
        'weights': _recur_argument(weights)
    },
    {'se': se, 'level': level}
);

-- The mean number of events so far. `deaths` and `survival` are NULL without `terminal`.
CREATE OR REPLACE MACRO recur_mean_count
(
    source, id, time, value,
    start := NULL, terminal := NULL, at_risk := NULL, weights := NULL,
    cluster := NULL, se := 'robust', level := 0.95, every := 1
) AS TABLE (
    SELECT t.time, t.at_risk, t.events::BIGINT AS events, t.mean_count,
        t.std_error, t.conf_low, t.conf_high, t.deaths, t.survival
    FROM _recur_mean_count(
        source, id, time, value, NULL, start, terminal, at_risk, weights, cluster, se, level, every
    ) AS t
),
(
    source, id, time, value, "by",
    start := NULL, terminal := NULL, at_risk := NULL, weights := NULL,
    cluster := NULL, se := 'robust', level := 0.95, every := 1
) AS TABLE (
    SELECT
        _recur_stratum(t.stratum, source, "by") AS stratum,
        t.time, t.at_risk, t.events::BIGINT AS events, t.mean_count,
        t.std_error, t.conf_low, t.conf_high, t.deaths, t.survival
    FROM _recur_mean_count(
        source, id, time, value, "by", start, terminal, at_risk, weights, cluster, se, level, every
    ) AS t
);

CREATE OR REPLACE MACRO _recur_while_alive(
    source, id, time, value, stratum, start, terminal, "at", weights, units_per_year, cluster, se, level, every
) AS TABLE
FROM _recur_fit(
    'while_alive', source, id, time, start, cluster, '', every,
    {
        'col': _recur_argument(value), 'by': _recur_label_argument(stratum),
        'terminal': _recur_argument(terminal), 'weights': _recur_argument(weights)
    },
    {'at': "at", 'units_per_year': units_per_year, 'se': se, 'level': level}
);

-- Events per unit of time alive, up to each time `at`.
CREATE OR REPLACE MACRO recur_while_alive
(
    source, id, time, value,
    terminal := NULL, "at" := NULL, start := NULL, weights := NULL, units_per_year := NULL,
    cluster := NULL, se := 'robust', level := 0.95, every := 1
) AS TABLE (
    SELECT t.time, t.subjects, t.mean_count, t.time_alive, t.rate,
        t.std_error, t.conf_low, t.conf_high
    FROM _recur_while_alive(
        source, id, time, value, NULL, start, terminal, "at", weights, units_per_year, cluster, se, level, every
    ) AS t
),
(
    source, id, time, value, "by",
    terminal := NULL, "at" := NULL, start := NULL, weights := NULL, units_per_year := NULL,
    cluster := NULL, se := 'robust', level := 0.95, every := 1
) AS TABLE (
    SELECT
        _recur_stratum(t.stratum, source, "by") AS stratum,
        t.time, t.subjects, t.mean_count, t.time_alive, t.rate,
        t.std_error, t.conf_low, t.conf_high
    FROM _recur_while_alive(
        source, id, time, value, "by", start, terminal, "at", weights, units_per_year, cluster, se, level, every
    ) AS t
);

-- Each group of `by` against the `reference`.
CREATE OR REPLACE MACRO recur_compare_groups(
    source, id, time, value, "by",
    start := NULL, terminal := NULL, "at" := NULL, reference := NULL, weights := NULL,
    cluster := NULL, se := 'robust', level := 0.95, every := 1
) AS TABLE
SELECT
    _recur_stratum(t.stratum, source, "by") AS stratum,
    _recur_stratum(t.reference, source, "by") AS reference,
    t.time, t.measure, t.estimate, t.std_error, t.statistic, t.p_value, t.conf_low, t.conf_high
FROM _recur_fit(
    'compare_groups', source, id, time, start, cluster, '', every,
    {
        'col': _recur_argument(value), 'by': _recur_label_argument("by"),
        'terminal': _recur_argument(terminal), 'weights': _recur_argument(weights)
    },
    {'at': "at", 'reference': reference, 'se': se, 'level': level}
) AS t;
