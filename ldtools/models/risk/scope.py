"""Which methods are for an endless horizon, and which for a finite one."""

import dataclasses
import math
from typing import Any, TypeVar

from ldtools.core.methods import Method, NotForThis
from ldtools.models.risk.horizon.asymptotics import is_ample

T = TypeVar("T")


def endless(method: Method[T], if_ample: bool = True) -> Method[T]:
    """With `if_ample`, it also takes a horizon so long that it changes no digit."""

    def refusal(event: Any) -> str | None:
        applies = is_ample(event) if if_ample else math.isinf(event.horizon)
        return method.refusal(event) if applies else NotForThis("it is for an endless horizon")

    return dataclasses.replace(method, refusal=refusal)


def within_horizon(method: Method[T]) -> Method[T]:
    def refusal(event: Any) -> str | None:
        return NotForThis("it needs a finite horizon") if math.isinf(event.horizon) else method.refusal(event)

    return dataclasses.replace(method, refusal=refusal)
