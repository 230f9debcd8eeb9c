"""Files. Tables and model files have a folder each."""

from ._atomic import check_writable, is_stream, replacing
from ._frames import holds_molecule, read_frames

__all__ = ["check_writable", "holds_molecule", "is_stream", "read_frames", "replacing"]
