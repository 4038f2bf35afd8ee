"""What tables and axes call a prediction and the values that it is held at."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._fit.fit import Fit
from .._formula.calls import called


def response_name(fit: Fit) -> str:
    """What the response is in its own units: "y" for bc(cens(y))."""
    response = fit.structure.specification.response
    if called(response.name) == "cens":
        return response.expressions[0].variables[0]
    if len(response.expressions) > 1 and not response.censored:  # successes and failures
        return response.expressions[0].code
    return response.name


def prediction_name(fit: Fit, which: str, options: Mapping[str, Any]) -> str:
    """Such as "median of y" or "log odds of dead"."""
    name = response_name(fit)
    if which == "linear":
        return fit.family.linear_name(fit, name)
    if which == "exceedance":
        return f"probability that {name} exceeds the value"
    if which == "observed":
        return f"mean of {name} as recorded"
    return fit.family.quantity_name(fit, f"{options['q']:g} {which}" if "q" in options else which, name)


def shown(value: Any) -> str:
    """A held value, briefly but with all of its whole digits."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"


def stated(values: Mapping[Any, Any]) -> str:
    return ", ".join(f"{name} = {shown(value)}" for name, value in values.items())
