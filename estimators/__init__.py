"""Compiled importance samplers, generated from the mathematics in `ldtools`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimators import plots
    from estimators.estimator import Estimator, generate
    from estimators.replaying.result import Replay
    from estimators.replaying.verb import replay
    from estimators.result import Estimate
    from estimators.sweeps import Sweep, sweep
    from estimators.tuning import Tuning, tune
    from estimators.validation import Validation, validate

__all__ = [
    "Estimate",
    "Estimator",
    "Replay",
    "Sweep",
    "Tuning",
    "Validation",
    "generate",
    "plots",
    "replay",
    "sweep",
    "tune",
    "validate",
]

_HOMES = {
    "Estimate": "result",
    "Estimator": "estimator",
    "Validation": "validation",
    "generate": "estimator",
    "validate": "validation",
    "Tuning": "tuning",
    "tune": "tuning",
    "Sweep": "sweeps",
    "sweep": "sweeps",
    "Replay": "replaying.result",
    "replay": "replaying.verb",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts without numba and sympy.
    if name == "plots":
        return importlib.import_module(f"{__name__}.plots")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
