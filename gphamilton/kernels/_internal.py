"""What the layers above may use beside the public names, which are those of ``__init__``."""

from ._blocks import collect, split_of
from ._central import Central
from ._check import check_kernel
from ._dispatch import UserRule, active, per_coordinate, user_rules
from ._dot import Masses
from ._oblique import Shear, oblique
from ._pairwise import Pairwise
from ._radial import RADIAL, Matern72, radial_class
from ._recording import can_record
from ._scales import Scales, Typical, typical
from ._shared import features_of, is_shared, slopes_of, terms_of
from ._structured import angle_bond, bond, smooth, varying
from .molecule import Molecular, PooledPrior, is_molecular

__all__ = [
    "RADIAL",
    "Central",
    "Masses",
    "Matern72",
    "Molecular",
    "Pairwise",
    "PooledPrior",
    "Scales",
    "Shear",
    "Typical",
    "UserRule",
    "active",
    "angle_bond",
    "bond",
    "can_record",
    "check_kernel",
    "collect",
    "features_of",
    "is_molecular",
    "is_shared",
    "oblique",
    "per_coordinate",
    "radial_class",
    "slopes_of",
    "smooth",
    "split_of",
    "terms_of",
    "typical",
    "user_rules",
    "varying",
]
