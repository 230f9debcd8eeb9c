"""Sums and products. Only the blocks that some term has are computed."""

import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

from gpflow.kernels import Product, Sum

from ._blocks import Blocks, Coordinates
from ._dispatch import blocks, register
from ._scales import TYPICAL_RULES, Scales, Typical, typical


@register(Sum)
def sum_blocks(kernel: Sum, x: Coordinates, y: Coordinates) -> Blocks:
    return reduce(operator.add, (blocks(term, x, y) for term in kernel.kernels))


@register(Product)
def _product(kernel: Product, x: Coordinates, y: Coordinates) -> Blocks:
    return reduce(operator.mul, (blocks(factor, x, y) for factor in kernel.kernels))


@TYPICAL_RULES.register(Sum)
def _sum_typical(kernel: Sum, scales: Scales) -> Iterator[Typical]:
    for term in kernel.kernels:
        yield from typical(term, scales)


@TYPICAL_RULES.register(Product)
def _product_typical(kernel: Product, scales: Scales) -> Iterator[Typical]:
    """The first factor with a trainable variance carries the units of H; the rest are of size 1."""
    for factor in kernel.kernels:
        values = list(typical(factor, scales))
        yield from values
        if any(entry.role == "variance" and entry.parameter.trainable for entry in values):
            scales = replace(scales, fixed_variance=1.0)
