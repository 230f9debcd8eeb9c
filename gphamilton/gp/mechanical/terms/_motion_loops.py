"""The equation of motion solved for the accelerations, and its integration, as compiled loops.

They know no term: only a series for V and M, tables of friction, and channels that stick. The
tests hold them against the terms' own columns. All are in one file, since Numba's cache does not
see a change in a function that is called from another.
"""

from typing import NamedTuple

import numpy as np

from ...._support.jit import jit
from ....data import Array

AT_REST = 1e-9  # a smaller speed is rounding
POWERS = 5  # the columns of a table of factors that hold monomials; its waves follow
_KNEE, _PITCH, _HALF = 0.002, 0.0065, 2000  # of the speeds at which friction is tabulated
SPEEDS = _KNEE * np.sinh(_PITCH * np.arange(-_HALF, _HALF + 1))
_NUDGE = 1e-5
_RUNAWAY = 1e4  # a velocity, where the usual one is 1
_MOST_STEPS = 20_000  # for each unit of time, and within any link


class Rig(NamedTuple):
    """``Physics`` as arrays, with room to work in.

    Function e of the series is the product of the ``factors`` from ``spans[e]`` on, each a position
    and a place in ``table``. A row of ``coefficients`` weighs their real and imaginary parts in
    turn. The first row gives V, and the others the ``entries`` of M, which use only the first
    ``mass_columns``.
    """

    scales: Array  # [2, d]: the rates and the widths
    orders: Array  # the highest wave of each position
    spans: Array
    factors: Array
    coefficients: Array
    entries: Array
    mass_columns: int
    matrices: Array  # [2, d, d]: the constant part of M, and the viscous friction
    laws: Array  # [L, d + len(SPEEDS)]: a channel and its table
    dry: Array  # [C, d + 1]: a channel and its force
    least_mass: float  # below this, M's least eigenvalue is bent away from zero
    table: Array  # [2, d × columns]: the factors and their slopes
    functions: Array  # [d + 1, 2E]: the slopes of the series' functions, and last their values
    work: Array  # [d + 4, d, d]: M⁻¹, M, two spare matrices, and M's slopes
    vectors: Array  # [10, 2d]: four Runge–Kutta slopes, a point, the outer force, and spare ones
    contacts: Array  # [2, C]: the way that each dry channel slides, and its force at rest


@jit()
def fields(states: Array, forces: Array, rig: Rig, out: Array) -> None:
    """Writes (v, a) for each state. Dry friction is zero at rest, so nothing sticks."""
    for n in range(len(states)):
        _set_contacts(states[n], rig)
        _rates(states[n], forces[n], rig, False, out[n])


@jit()
def follow(
    path: Array, durations: Array, forces: Array, kicks: Array, rig: Rig, tolerance: float
) -> float:
    """Fills ``path`` from its first row, as far as the motion stays finite, and returns the
    longest step. The slope at a step's end gives the error of the method of order three."""
    width = path.shape[1]
    z = np.empty(width)
    end = np.empty(width)
    slope = np.empty(width)
    wanted, longest = 0.05, 0.0
    for link in range(len(durations)):
        for i in range(width):
            z[i] = path[link, i]
        left = duration = durations[link]
        for _ in range(int(_MOST_STEPS * (1 + duration))):
            h = left / np.ceil(left / wanted)
            last = _step(z, forces[link], 1 - left / duration, duration, h, rig, end)
            _rates(end, rig.vectors[5], rig, True, slope)
            error, speed = 1e-300, 0.0
            for i in range(width):
                error += abs(rig.vectors[3, i] - slope[i]) * last / 6
                speed += abs(slope[i]) if 2 * i < width else 0.0
            wanted = h * (min(3.0, 0.9 * (tolerance / error) ** 0.25) if error < 1.0 else 0.2)
            if error <= tolerance:
                for i in range(width):
                    z[i] = end[i]
                left, longest = left - h, max(longest, h)
                if speed > _RUNAWAY:
                    return longest
            if left <= 1e-12 * duration or wanted < 1e-9:
                break
        if left > 1e-12 * duration:
            break
        for i in range(width):
            path[link + 1, i] = z[i] + kicks[link, i]
    return longest


@jit()
def shoot(
    starts: Array,
    durations: Array,
    counts: Array,
    forces: Array,
    rig: Rig,
    is_linear: bool,
    kinds: Array,
    nodes: Array,
    by_force: Array,
    transitions: Array,
    diffusions: Array,
) -> None:
    """Takes ``counts`` steps along each link, an even number, and writes the ``nodes`` (q, v, a).

    The first link of each of the ``kinds`` is linearised. With Ψ the sensitivity of its end to the
    state at a node, that gives its transition, and in Simpson's rule the weights Ψ M⁻¹ of a force
    and ∫ Ψ Ψᵀ of white noise on each acceleration. The last two outputs must start as zeros.
    """
    width, d = starts.shape[1], len(rig.orders)
    z = np.empty(width)
    end = np.empty(width)
    twin = np.empty(width)
    moved = np.empty(width)
    steps = np.empty((counts.max(), width, width))
    mobilities = np.empty((counts.max() + 1, d, d))
    carried = np.empty((width, width))
    node = 0
    kind = 0
    place = 0
    for link in range(len(starts)):
        count, duration, touches = counts[link], durations[link], False
        h, is_new = duration / count, kinds[link] == kind
        for i in range(width):
            z[i] = starts[link, i]
        for j in range(count + 1):
            _set_contacts(z, rig)
            _set_force(forces[link], j / count, rig)
            _rates(z, rig.vectors[5], rig, True, moved)
            touches |= is_new and _mobility(rig, mobilities[j])
            for i in range(width):
                nodes[node + j, i], nodes[node + j, d + i] = z[i], moved[i]
            if j < count:
                _step(z, forces[link], j / count, duration, h, rig, end)
                for k in range(width if is_new and not (is_linear and j > 0) else 0):
                    for i in range(width):
                        twin[i] = z[i] + _NUDGE * (i == k)
                    _step(twin, forces[link], j / count, duration, h, rig, moved)
                    for i in range(width):
                        steps[j, i, k] = (moved[i] - end[i]) / _NUDGE
                for i in range(width):
                    z[i] = end[i]
        node += count + 1
        if not is_new:
            continue
        Psi = transitions[kind]
        for i in range(width):
            Psi[i, i] = 1.0
        for j in range(count, -1, -1):
            for a in range(width if j < count else 0):
                for b in range(width):
                    carried[a, b] = 0.0
                for k in range(width):
                    for b in range(width):
                        carried[a, b] += Psi[a, k] * steps[0 if is_linear else j, k, b]
                for b in range(width):
                    Psi[a, b] = carried[a, b]
            length = h / 3 * (1 if j == 0 or j == count else 2 + 2 * (j % 2))
            for i in range(d):
                for a in range(width):
                    total = 0.0
                    for k in range(d):
                        total += Psi[a, d + k] * mobilities[j, k, i]
                    by_force[place + j, a, i] = length * total
                    if by_force.shape[2] > d:
                        by_force[place + j, a, d + i] = length * Psi[a, i]
                    for b in range(0 if touches else width):
                        diffusions[kind, i, a, b] += length * Psi[a, d + i] * Psi[b, d + i]
        # What sticks would feel no noise, and then no reading could tell the fit that it moves.
        for i in range(d if touches else 0):
            diffusions[kind, i, i, i], diffusions[kind, i, d + i, d + i] = duration**3 / 3, duration
            diffusions[kind, i, i, d + i] = diffusions[kind, i, d + i, i] = duration**2 / 2
        kind, place = kind + 1, place + count + 1


@jit(allocates=False)
def accumulate(
    by_force: Array, reach: Array, places: Array, columns: Array, owners: Array, out: Array
) -> None:
    """Subtracts the ``by_force`` at each node's place, times its ``columns``, from its owner's
    entry of ``out``. Row i of ``reach`` lists the states that force i moves, and ends with −1."""
    for node in range(len(owners)):
        for i in range(columns.shape[1]):
            own, low, high = columns[node, i], 0, columns.shape[2]
            for k in range(high):  # most weights act on one coordinate
                if own[k] != 0:
                    break
                low += 1
            for k in range(high - 1, low, -1):
                if own[k] != 0:
                    break
                high -= 1
            for j in range(reach.shape[1] if low < high else 0):
                if reach[i, j] < 0:
                    break
                entry, row = by_force[places[node], reach[i, j], i], out[owners[node], reach[i, j]]
                for k in range(np.uint64(low), np.uint64(high)):
                    row[k] -= entry * own[k]


@jit("reassoc", allocates=False)
def multiply(matrices: Array, kinds: Array, vectors: Array, out: Array) -> None:
    """Writes the matrix of each link's kind times its vector."""
    for link in range(len(kinds)):
        for a in range(out.shape[1]):
            total, row = 0.0, matrices[kinds[link], a]
            for b in range(len(row)):
                total += row[b] * vectors[link, b]
            out[link, a] = total


@jit(allocates=False)
def add_diffusions(diffusions: Array, kinds: Array, intensities: Array, out: Array) -> None:
    """Adds to each link's flat matrix the covariance that white accelerations give it."""
    for link in range(len(kinds)):
        for i in range(intensities.shape[1]):
            own, intensity = diffusions[kinds[link], i], intensities[link, i]
            for a in range(len(own)):
                out[link, a] += intensity * own[a]


@jit(allocates=False)
def _step(
    start: Array, cubic: Array, s: float, duration: float, h: float, rig: Rig, end: Array
) -> float:
    """One Runge–Kutta step, split where a dry channel comes to rest. Returns the last part."""
    d, z, dry, signs = len(rig.orders), rig.vectors[6], rig.dry, rig.contacts[0]
    for i in range(2 * d):
        z[i] = start[i]
    for attempt in range(len(dry) + 2):
        _set_contacts(z, rig)
        _runge_kutta(z, cubic, s, duration, h, rig, end)
        first, share = -1, 1.0
        for c in range(len(dry)):
            before, after = _speed(dry, c, z, d), _speed(dry, c, end, d)
            if signs[c] * after < 0 and before / (before - after) < share:
                first, share = c, before / (before - after)
        if first < 0 or attempt > len(dry):
            break
        low = 0.0
        high = 1.0
        above = _speed(dry, first, z, d)
        below = _speed(dry, first, end, d)
        for _ in range(3):  # the method of false position
            share = low + (high - low) * above / (above - below)
            _runge_kutta(z, cubic, s, duration, share * h, rig, end)
            speed = _speed(dry, first, end, d)
            if speed * signs[first] > 0:
                low, above = share, speed
            else:
                high, below = share, speed
        mobility = _direction(rig.work[0], dry, first, rig.vectors[7])
        for i in range(d):
            z[i], z[d + i] = end[i], end[d + i] - rig.vectors[7, i] * speed / mobility
        s, h = s + share * h / duration, (1 - share) * h
    return h


@jit(allocates=False)
def _runge_kutta(
    z: Array, cubic: Array, s: float, duration: float, h: float, rig: Rig, end: Array
) -> None:
    k = rig.vectors
    for stage in range(4):
        ahead = 0.0 if stage == 0 else h if stage == 3 else h / 2
        for i in range(len(z)):
            k[4, i] = z[i] + ahead * k[stage - 1, i] if stage else z[i]
        _set_force(cubic, s + ahead / duration, rig)
        _rates(k[4], k[5], rig, True, k[stage])
    for i in range(len(z)):
        end[i] = z[i] + h / 6 * (k[0, i] + 2 * (k[1, i] + k[2, i]) + k[3, i])


@jit(allocates=False)
def _rates(z: Array, force: Array, rig: Rig, may_stick: bool, out: Array) -> None:
    """Writes (v, a), and leaves M⁻¹ in the rig's work. NaN where M is not positive definite."""
    d = len(rig.orders)
    work = rig.work
    k = rig.vectors
    laws = rig.laws
    dry = rig.dry
    for i in range(d):
        k[8, i] = force[i]
        for j in range(d):
            k[8, i] -= rig.matrices[1, i, j] * z[d + j]
    _evaluate_series(z, rig)
    _add_series(rig)
    if len(rig.entries):
        if rig.least_mass > 0 and not _factorise(work, rig.least_mass):
            _raise_mass(work, rig.least_mass)
        for i in range(d):
            for j in range(d):
                for c in range(d):
                    k[8, i] += z[d + j] * z[d + c] * (work[4 + i, j, c] / 2 - work[4 + c, i, j])
        _invert(work)
    for c in range(len(laws)):
        x = min(max(np.arcsinh(_speed(laws, c, z, d) / _KNEE) / _PITCH, 1 - _HALF), _HALF - 2)
        if not np.isfinite(x):
            x = 0.0
        n, u = d + _HALF + int(np.floor(x)), x - np.floor(x)
        value = (u * u - u) * ((u + 1) * laws[c, n + 2] - (u - 2) * laws[c, n - 1]) / 6
        value += (u + 1) * (u - 2) * ((u - 1) * laws[c, n] - u * laws[c, n + 1]) / 2
        for i in range(d):
            k[8, i] -= laws[c, i] * value
    for c in range(len(dry)):
        for i in range(d):
            k[8, i] -= dry[c, i] * dry[c, d] * rig.contacts[0, c]
    for i in range(d):
        out[i], out[d + i] = z[d + i] + (force[d + i] if len(force) > d else 0.0), 0.0
        for j in range(d):
            out[d + i] += work[0, i, j] * k[8, j]
    if may_stick and len(dry):
        _hold(rig, out)


@jit(allocates=False)
def _evaluate_series(z: Array, rig: Rig) -> None:
    """Writes the rig's ``functions``."""
    d = len(rig.orders)
    table = rig.table
    factors = rig.factors
    functions = rig.functions
    columns = table.shape[1] // d
    for i in range(d):
        x, rate, power = z[i] / rig.scales[1, i], rig.scales[0, i], 1.0
        for p in range(1, POWERS):
            table[1, i * columns + p] = p * power / rig.scales[1, i]
            power *= x
            table[0, i * columns + p] = power
        if rig.orders[i]:
            wave = turn = complex(np.cos(rate * z[i]), np.sin(rate * z[i]))
            middle = i * columns + (POWERS + columns) // 2  # the wave of order zero
            for order in range(1, rig.orders[i] + 1):
                slope = complex(-wave.imag * order * rate, wave.real * order * rate)
                table[0, middle + order] = wave
                table[0, middle - order] = wave.conjugate()
                table[1, middle + order] = slope
                table[1, middle - order] = slope.conjugate()
                wave *= turn
    for e in range(len(rig.spans) - 1):
        start, stop = rig.spans[e], rig.spans[e + 1]
        for by in range(start, stop):
            others = complex(1.0)
            for f in range(start, stop):
                if f != by:
                    others *= table[0, factors[f, 1]]
            slope, i = others * table[1, factors[by, 1]], factors[by, 0]
            functions[i, 2 * e], functions[i, 2 * e + 1] = slope.real, slope.imag
            if by == start:
                value = others * table[0, factors[by, 1]]
                functions[d, 2 * e], functions[d, 2 * e + 1] = value.real, value.imag


@jit("reassoc", allocates=False)
def _add_series(rig: Rig) -> None:
    """Takes ∇V from the force, and puts a varying M and its slopes into the work."""
    d = len(rig.orders)
    work = rig.work
    functions = rig.functions
    coefficients = rig.coefficients
    for i in range(d):
        total = 0.0
        for b in range(functions.shape[1]):
            total += coefficients[0, b] * functions[i, b]
        rig.vectors[8, i] -= total
    for e in range(len(rig.entries)):
        i, j = rig.entries[e, 0], rig.entries[e, 1]
        for by in range(d + 1):
            total = rig.matrices[0, i, j] if by == d else 0.0
            for b in range(rig.mass_columns):
                total += coefficients[e + 1, b] * functions[by, b]
            layer = 1 if by == d else 4 + by
            work[layer, i, j] = work[layer, j, i] = total


@jit(inline=True)
def _factorise(work: Array, shift: float) -> bool:
    """Cholesky's factor of M − shift, and whether that is positive definite."""
    for i in range(work.shape[1]):
        for j in range(i + 1):
            total = work[1, i, j] - shift * (i == j)
            for c in range(j):
                total -= work[2, i, c] * work[2, j, c]
            work[2, i, j] = np.sqrt(total) if i == j else total / work[2, j, j]
    return not np.isnan(work[2, -1, -1])


@jit(inline=True)
def _invert(work: Array) -> None:
    d = work.shape[1]
    _factorise(work, 0.0)
    for j in range(d):  # the inverse of the factor
        for i in range(j, d):
            total = 1.0 if i == j else 0.0
            for c in range(j, i):
                total -= work[2, i, c] * work[3, c, j]
            work[3, i, j] = total / work[2, i, i]
    for i in range(d):
        for j in range(i + 1):
            total = 0.0
            for c in range(i, d):
                total += work[3, c, i] * work[3, c, j]
            work[0, i, j] = work[0, j, i] = total


@jit()
def _raise_mass(work: Array, least: float) -> None:
    """Adds the multiple of I that ``Motion.raised`` describes to M, and its slopes to M's."""
    d = work.shape[1]
    if not np.isfinite(work[1].sum()):
        return
    values, vectors = np.linalg.eigh(work[1])
    fade = np.exp(2 * (values[0] / least - 1))
    for c in range(d):
        slope = 0.0
        for i in range(d):
            for j in range(d):
                slope += vectors[i, 0] * work[4 + c, i, j] * vectors[j, 0]
        for i in range(d):
            work[4 + c, i, i] += (fade - 1) * slope
        work[1, c, c] += least * (1 + fade) / 2 - values[0]


@jit(allocates=False)
def _hold(rig: Rig, rates: Array) -> None:
    """Gives each dry channel at rest the force that keeps it so, as far as it has that force."""
    d, dry, contacts = len(rig.orders), rig.dry, rig.contacts
    for c in range(len(dry)):
        contacts[1, c] = 0.0
    for _ in range(50):  # projected Gauss–Seidel
        moved = 0.0
        for c in range(len(dry)):
            if contacts[0, c] == 0:
                mobility = _direction(rig.work[0], dry, c, rig.vectors[9])
                most = dry[c, d]
                needed = contacts[1, c] + _speed(dry, c, rates, d) / mobility
                change = np.sign(needed) * min(abs(needed), most) - contacts[1, c]
                contacts[1, c] = contacts[1, c] + change
                moved = moved + abs(change)
                for i in range(d):
                    rates[d + i] -= rig.vectors[9, i] * change
        if not moved > 1e-13:
            break


@jit(allocates=False)
def _mobility(rig: Rig, out: Array) -> bool:
    """Writes how a force accelerates the rig after ``_rates``, and says whether anything sticks."""
    d, sticks, direction = len(out), False, rig.vectors[9]
    for i in range(d):
        for j in range(d):
            out[i, j] = rig.work[0, i, j]
    for c in range(len(rig.dry)):
        if rig.contacts[0, c] == 0 and abs(rig.contacts[1, c]) < rig.dry[c, d]:
            sticks = True
            mobility = _direction(out, rig.dry, c, direction)
            for i in range(d if mobility > 1e-10 else 0):
                for j in range(d):
                    out[i, j] -= direction[i] * direction[j] / mobility
    return sticks


@jit(inline=True)
def _direction(inverse_mass: Array, channels: Array, c: int, out: Array) -> float:
    """Writes how a unit force on channel c accelerates the rig, and returns the channel's part."""
    total = 0.0
    for i in range(len(inverse_mass)):
        out[i] = 0.0
        for j in range(len(inverse_mass)):
            out[i] += inverse_mass[i, j] * channels[c, j]
        total += channels[c, i] * out[i]
    return total


@jit(inline=True)
def _speed(channels: Array, c: int, z: Array, d: int) -> float:
    total = 0.0
    for i in range(d):
        total += channels[c, i] * z[d + i]
    return total


@jit(inline=True)
def _set_contacts(z: Array, rig: Rig) -> None:
    for c in range(len(rig.dry)):
        speed = _speed(rig.dry, c, z, len(rig.orders))
        rig.contacts[0, c] = np.sign(speed) if abs(speed) > AT_REST else 0.0


@jit(inline=True)
def _set_force(cubic: Array, s: float, rig: Rig) -> None:
    for i in range(cubic.shape[1]):
        rig.vectors[5, i] = cubic[0, i] + s * (cubic[1, i] + s * (cubic[2, i] + s * cubic[3, i]))
