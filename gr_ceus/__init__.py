"""User selection and precoding for the multi-user MIMO (MU-MIMO) downlink, and GNU Radio blocks.

This level needs NumPy and Numba only. The GNU Radio blocks are in `gr_ceus.blocks`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gr_ceus import aliases  # noqa: F401 (it makes released import paths work)

if TYPE_CHECKING:
    from gr_ceus.core.api import precode, schedule, select_users, warm_up
    from gr_ceus.core.capacity import dirty_paper_capacity
    from gr_ceus.core.greedy import greedy
    from gr_ceus.core.plan import Plan
    from gr_ceus.core.precoding.linear import linear_precoder
    from gr_ceus.core.problem import Problem, UserState

__all__ = [
    "Plan",
    "Problem",
    "UserState",
    "dirty_paper_capacity",
    "greedy",
    "linear_precoder",
    "precode",
    "schedule",
    "select_users",
    "warm_up",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `gr-ceus doctor` runs where NumPy or Numba is broken.
    if name == "blocks":
        return import_module("gr_ceus.blocks")
    if name in __all__:
        for module in ("api", "capacity", "greedy", "precoding.linear"):
            found = vars(import_module(f"gr_ceus.core.{module}"))
            if name in found:
                return globals().setdefault(name, found[name])
    raise AttributeError(f"module 'gr_ceus' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
