"""The attributes of an HDF5 array, and what netCDF's conventions make of them."""

from contextlib import suppress
from typing import Any

import numpy as np

from ....data import Array
from ....errors import ignoring
from ._arrays import WithUnit

_MISSING, _SCALING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset")


def as_text(value: object) -> str:
    """Text in UTF-8 or in a Windows code page; empty for anything else."""
    value = value.encode(errors="surrogateescape") if isinstance(value, str) else value
    if not isinstance(value, bytes):
        return ""
    with suppress(UnicodeDecodeError):
        return value.decode()
    return value.decode("cp1252", errors="replace")


def text_of(node: Any, attribute: str) -> str:
    """An attribute's text, which may stand in an array of one; empty if it has none."""
    with suppress(KeyError, OSError):  # h5py cannot read PyTables' booleans
        if np.size(value := node.attrs[attribute]) == 1:
            return as_text(np.ravel(value)[0])
    return ""


def as_netcdf_means(values: Array, node: Any) -> WithUnit:
    """The values as xarray decodes them: unpacked, with NaN for those that are missing, and as
    dates if they count from one."""
    unit = text_of(node, "units") or text_of(node, "unit")
    keys = [key for key in (*_MISSING, *_SCALING) if key in node.attrs]
    packing: dict[str, Any] = {key: node.attrs[key] for key in keys}
    packing |= {key: text for key in ["_Unsigned"] if (text := text_of(node, key))}
    if values.dtype.kind not in "iuf" or not (packing or " since " in unit):
        return WithUnit(values, unit)
    import xarray  # late, as it is slow to import

    def decoded(attributes: dict[str, Any]) -> Array:
        axes = [f"axis{i}" for i in range(values.ndim)]
        with ignoring(module=r"xarray|gphamilton.*_attributes"):  # of how it would write them back
            return xarray.decode_cf(xarray.Dataset({"x": (axes, values, attributes)}))["x"].values

    # In single precision, a scale would cost digits.
    packing |= {key: float(np.ravel(packing[key])[0]) for key in _SCALING if key in packing}
    if " since " in unit:
        with suppress(ValueError, OverflowError):  # with no date for an origin, the unit stands
            if (dates := decoded(packing | {"units": unit})).dtype.kind == "M":
                return WithUnit(dates, "")
    return WithUnit(decoded(packing), unit)
