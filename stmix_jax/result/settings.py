"""The arguments of a fit that decide its draws, checked."""

from dataclasses import dataclass
from numbers import Integral

from ..errors import InputError
from ..model.options import check_choice

MOST_COMPONENTS = 20
_WHOLE_NUMBERS = {
    "components": (1, MOST_COMPONENTS),
    "chains": (1, 1024),
    "thin": (1, 10**6),
    "seed": (0, 2**63 - 1),
}
_OPTIONAL_WHOLE_NUMBERS = {"warmup": (0, 10**8), "draws": (1, 10**8), "area_draws": (8, 10**8)}


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        flag = name.replace("_", "-")
        raise InputError.of("not-a-whole-number", name=name, flag=flag, value=value, least=least, most=most)
    return int(value)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """See `fit` for each."""

    components: int = 3
    sampler: str = "collapsed"
    chains: int = 4
    warmup: int | None = None
    draws: int | None = None
    until: str = "parameters"
    thin: int = 1
    area_draws: int | None = None
    seed: int = 0
    precision: str = "mixed"
    generator: str = "jax"
    exact_incomes: bool = False

    def __post_init__(self) -> None:
        for name, limits in (_WHOLE_NUMBERS | _OPTIONAL_WHOLE_NUMBERS).items():
            value = getattr(self, name)
            if value is not None or name in _WHOLE_NUMBERS:
                object.__setattr__(self, name, whole_number(name, value, *limits))
        check_choice("sampler", self.sampler, ("collapsed", "polya_gamma", "variational"))
        check_choice("until", self.until, ("estimates", "parameters"))
        check_choice("precision", self.precision, ("mixed", "float64"))
        check_choice("generator", self.generator, ("jax", "polyagamma"))
        check_choice("exact_incomes", self.exact_incomes, (True, False))
        object.__setattr__(self, "exact_incomes", bool(self.exact_incomes))
        if self.sampler != "polya_gamma" and (self.generator != "jax" or self.exact_incomes):
            raise InputError.of("needs-polya-gamma")

    @property
    def approximate(self) -> bool:
        """Whether these give a preview, whose draws never converge to the posterior."""
        return self.sampler == "variational"
