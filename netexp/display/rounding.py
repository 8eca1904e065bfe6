"""Numbers for readers: to the precision that their standard error supports."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Precision:
    decimals: int  # negative for tens, hundreds and so on

    @classmethod
    def of(cls, *scales: float) -> "Precision":
        """That which gives two digits of the first scale that is finite and not zero."""
        scale = next((abs(one) for one in scales if math.isfinite(one) and one), 1.0)
        return cls(1 - math.floor(math.log10(float(f"{scale:.1e}"))))

    def __call__(self, value: float) -> str:
        if not math.isfinite(value):
            return "" if math.isnan(value) else "∞" if value > 0 else "−∞"
        rounded = round(float(value), self.decimals) + 0.0
        if rounded and not -9 <= self.decimals <= 7:
            digits = math.floor(math.log10(abs(rounded))) + self.decimals
            return f"{rounded:.{min(digits, 12)}e}".replace("-", "−")
        return f"{rounded:,.{min(max(self.decimals, 0), 7)}f}".replace("-", "−")

    def interval(self, low: float, high: float) -> str:
        """An end that is not zero is never shown as zero, which would hide on which side it lies."""
        if math.isnan(low + high) and not (math.isinf(low) and math.isinf(high)):
            return ""
        if math.isinf(low) and math.isinf(high):
            return "unbounded"
        ends = (
            Precision.of(10 * end)(end)
            if end and math.isfinite(end) and not round(end, self.decimals)
            else self(end)
            for end in (low, high)
        )
        lower, upper = ends
        if math.isinf(low) or math.isinf(high):
            return f"at most {upper}" if math.isinf(low) else f"at least {lower}"
        return f"{lower} to {upper}"


def p_text(p: float) -> str:
    if math.isnan(p):
        return ""
    return "< 0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def p_clause(p: float) -> str:
    text = p_text(p)
    return text and (f"p {text}" if p < 0.001 else f"p = {text}")


def percent(share: float, decimals: int = 0) -> str:
    return "" if math.isnan(share) else f"{100 * share:.{decimals}f}%"
