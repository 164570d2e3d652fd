"""Whether a printed figure agrees with a computed one."""

from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

from dgplace._checks import number
from dgplace.errors import InputError

LOSS_TOLERANCE = 3e-4  # a fraction. `check` and `reproduce` share it, so that they agree
_MOST_ROUNDING = 0.01  # of the figure: "4" does not stand for 4.4


@dataclass(frozen=True)
class Printed:
    value: float
    rounding: float  # half of its last digit

    @classmethod
    def of(cls, figure: float | str, name: str = "a figure") -> "Printed":
        """Text keeps its trailing zeros, which a float does not."""
        try:
            digits = Decimal(str(figure).strip())
            value = number(name, float(digits))
        except (InvalidOperation, ValueError):
            raise InputError(f"{name} must be a finite number, not {figure!r}.") from None
        last_digit = 10.0 ** min(int(digits.as_tuple().exponent), 0)
        return cls(value, min(last_digit / 2, _MOST_ROUNDING * abs(value)))

    def allowance(self, tolerance: float) -> float:
        return self.rounding + tolerance * abs(self.value)

    def agrees(self, computed: float, tolerance: float) -> bool:
        return abs(self.value - computed) <= self.allowance(tolerance) + 1e-12

    def lies_below(self, bound: float, tolerance: float) -> bool:
        return self.value < bound and not self.agrees(bound, tolerance)
