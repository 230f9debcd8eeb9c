"""Numbers for the summary."""

from ....data import Array


def quoted(means: Array, errors: Array, unit: Array | float) -> str:
    return ", ".join(
        f"{m:.4g} ± {abs(e):.2g}" for m, e in zip(means * unit, errors * unit, strict=True)
    )


def numbers(values: Array) -> str:
    return ", ".join(f"{value:.4g}" for value in values)
