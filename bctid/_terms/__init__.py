"""The special terms of a formula's right side. Each kind is registered here, under the name of its call."""

from .power import ExponentialTerm, PowerTerm
from .smooth import SmoothTerm
from .term import SpecialTerm

TERMS: dict[str, type[SpecialTerm]] = {kind.call: kind for kind in (PowerTerm, ExponentialTerm, SmoothTerm)}
