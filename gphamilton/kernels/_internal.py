"""What the layers above may use beside the public names, which are those of ``__init__``."""

from ._blocks import collect
from ._central import Central
from ._check import check_kernel
from ._dispatch import UserRule, active, per_coordinate, user_rules
from ._pairwise import Pairwise
from ._recording import can_record
from ._scales import Scales, Typical, typical
from ._structured import smooth

__all__ = [
    "Central",
    "Pairwise",
    "Scales",
    "Typical",
    "UserRule",
    "active",
    "can_record",
    "check_kernel",
    "collect",
    "per_coordinate",
    "smooth",
    "typical",
    "user_rules",
]
