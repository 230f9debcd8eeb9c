"""What can be wrong with frames, and shows before any fit."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ..data import Array, Frames, atom_names, frame_numbers
from ..errors import DataError
from ._graph import BONDED, bond_graph, bond_lengths, bonded, usual_distances

_FORMED, _BROKEN = 1.05, 1.5  # as BONDED, but beyond what heat does to a distance
_OVERLAP = 0.1  # Å
_NET_FORCE = 0.1  # of the usual length of a frame's whole vector of forces
_CLEAR = 3.0  # standard errors


def flaws_of(frames: Frames, earlier: Frames | None = None) -> list[str]:
    """Warnings, each with its cure, for frames that may be joining ``earlier`` ones. Frames that
    cannot be fitted are refused."""
    for n, positions in enumerate(frames.positions):
        if pdist(positions).min() < _OVERLAP:
            raise DataError(f"frame {n} has two atoms within {_OVERLAP} Å; are its positions in Å?")
    usual = usual_distances((earlier or frames).positions)
    is_bonded = bonded(frames.numbers, usual)
    return [
        *_no_bonds(frames, is_bonded, usual),
        *_changed_bonds(frames, is_bonded, usual),
        *_net_forces(frames),
        *_wrong_sign(frames, np.argwhere(is_bonded)),
    ]


def _no_bonds(frames: Frames, is_bonded: Array, usual: Array) -> Iterator[str]:
    is_hydrogen = frames.numbers == 1
    if is_hydrogen.any() and not (is_bonded | is_bonded.T)[is_hydrogen].any():
        yield (
            f"no hydrogen has a bond, and the closest atoms are {squareform(usual).min():.3g} Å "
            'apart. If the positions are in Bohr, read them with length_unit="Bohr"'
        )


def _changed_bonds(frames: Frames, is_bonded: Array, usual: Array) -> Iterator[str]:
    """A frame that has lost several bonds, and yet is the same molecule, is in another order."""
    import networkx as nx

    lengths, graph = bond_lengths(frames.numbers), bond_graph(frames.numbers, usual)
    changed, reordered = {}, []
    for n, positions in enumerate(frames.positions):
        distances = squareform(pdist(positions))
        is_broken = is_bonded & (distances > _BROKEN * lengths)
        is_formed = np.triu(~is_bonded & (distances < _FORMED * lengths), 1)
        if (is_broken | is_formed).any():
            changed[n] = np.argwhere(is_broken | is_formed)[0]
        if is_broken.sum() > 1:
            own = bond_graph(frames.numbers, distances)
            reordered += [n] * nx.vf2pp_is_isomorphic(graph, own, node_label="kind")
    if reordered:
        raise DataError(
            f"in {frame_numbers(reordered)}, like atoms have changed places: the molecule is the "
            "same, but its atoms are in another order. Renumber them, or leave those frames out"
        )
    if changed:
        first, second = np.take(atom_names(frames.numbers), next(iter(changed.values())))
        yield (
            f"a bond forms or breaks in {frame_numbers(list(changed))}, as between {first} and "
            f"{second}. They are fitted, but the kernel is built on the usual bonds, so it needs "
            "more frames where those change"
        )


def _net_forces(frames: Frames) -> Iterator[str]:
    if frames.forces is None:
        return
    size = np.sqrt(np.nansum(frames.forces**2) / len(frames))
    net = np.linalg.norm(frames.forces.sum(axis=1), axis=1)
    if len(rows := np.flatnonzero(net > _NET_FORCE * size)):
        yield (
            f"the net force is far from zero in {frame_numbers(rows)}, by up to "
            f"{net[rows].max():.2g} eV/Å. Check for forces that a constraint has zeroed, an "
            "external field, or a calculation that did not converge"
        )


def _wrong_sign(frames: Frames, bonds: Array) -> Iterator[str]:
    """A bond that is longer than usual pulls its atoms together, until it begins to break."""
    if frames.forces is None or not len(bonds) or len(frames) < 3:
        return
    links, pulls = (
        np.diff(each[:, bonds], axis=2)[:, :, 0] for each in (frames.positions, frames.forces)
    )
    lengths = np.linalg.norm(links, axis=2)
    pushes = np.sum(links * pulls, axis=2) / lengths
    is_unfit = np.isnan(pushes) | (lengths > BONDED * bond_lengths(frames.numbers)[tuple(bonds.T)])
    products = _standardised(lengths, is_unfit) * _standardised(pushes, is_unfit)
    if products.count() and products.mean() > max(0.5, _CLEAR / np.sqrt(products.count())):
        yield (
            "the forces seem to be gradients: stretched bonds push their atoms apart. A force is "
            "minus the gradient of the energy, so change their sign"
        )


def _standardised(values: Array, is_left_out: Array) -> np.ma.MaskedArray:
    kept: np.ma.MaskedArray = np.ma.masked_array(np.nan_to_num(values), is_left_out)
    return (kept - kept.mean(axis=0)) / kept.std(axis=0)
