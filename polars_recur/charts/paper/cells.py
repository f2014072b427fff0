"""Numbers as journals print them."""

import math

NOT_ESTIMATED = "—"

_MOST_DECIMALS = 6
_LARGEST = 1e6


def estimate_cells(
    estimate: float | None, low: float | None, high: float | None, digits: int | None
) -> tuple[str, str]:
    """An estimate and its interval, with the same decimals."""
    if estimate is None:
        return NOT_ESTIMATED, NOT_ESTIMATED
    if low is None or high is None:
        return _number(estimate, 2 if digits is None else digits), NOT_ESTIMATED
    decimals = _decimals(low, high) if digits is None else digits
    return _number(estimate, decimals), f"({_number(low, decimals)}, {_number(high, decimals)})"


def p_cell(p_value: float | None) -> str:
    if p_value is None:
        return NOT_ESTIMATED
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def amount(value: float) -> str:
    """A count, or an amount of time."""
    return f"{value:,.0f}" if value >= 1000 or value == round(value) else f"{value:.4g}"


def _decimals(low: float, high: float) -> int:
    """Two, or as many as tell the limits apart: an effect of one day or gram is small."""
    width = high - low
    return max(2, 1 - math.floor(math.log10(2 * width))) if 0 < width < math.inf else 2


def _number(value: float, decimals: int) -> str:
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if abs(value) >= _LARGEST or (decimals > _MOST_DECIMALS and 0 < abs(value) < 1e-4):
        return f"{value:.2e}"
    return f"{value:.{decimals}f}"
