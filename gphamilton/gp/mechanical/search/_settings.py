"""The thresholds of the search for a rig's form, in one place.

Sizes are in the frame's units, and radians are those of the motion. Constants that only serve the
numerics stay beside their code.
"""

from typing import NamedTuple


class Settings(NamedTuple):
    # The start
    first_process_noise: float = 0.3  # over the variance of the start's residuals
    # Residuals, over the usual one, a large and the nearby acceleration:
    gross: tuple[float, ...] = 5.0, 0.2, 0.4
    clear_delay: float = 0.7  # of the residuals' variance, that a longer delay may leave
    notable_delay: float = 0.1  # radians, from which prompt inputs are tried too
    better_start: float = 0.75  # of the residuals, that another potential may leave
    better_mass: float = 0.9  # and likewise a richer mass
    rough_start: float = 0.1  # residuals, from which steps would not reach a richer mass
    brief_cuts: float = 0.1  # of the samples: so few may be a transient

    # Changes of the form
    good_part: float = 0.02  # nats for each reading: a twenty-fifth of the innovations' variance
    earning_runs: float = 0.95  # of the free runs' error, for a term that gains less than that
    stale: float = 0.05  # of a large gain: smaller ones wait for a new fit
    least_share: float = 0.2  # of its prior mean, that a weight such as a lag's share must keep
    flexible: int = 30  # weights, beyond which a term is slow to fit
    retuned: float = 3.0  # nats that V's waves must gain from a new start
    hope: float = 2.0  # times what the best changes promise: all that further ones may gain
    shape_allowance: float = 15.0  # nats that a term may lose which only widens the error bars
    close: float = 3.5  # nats: the data cannot rule out a form that is less far behind
    of_note: float = 0.5  # nats: a term that gains less is no rival
    most_of: float = 0.8  # the best form's gain, for a friction that adds energy
    negligible_loss: float = 0.01  # of the energy, over the longest chain

    # Effort
    pilot_samples: int = 4000  # with over one and a half times as many, the form is chosen on these
    pilot_states: int = 10_000  # or on this many samples times coordinates
    most_effort: float = 4.0  # times the first form's steps of integration
    cheap_steps: int = 12_000  # in all: any form may take these
    most_changes: int = 20
    most_refusals: int = 3  # in a row, of changes that lose once they are fitted
    most_recuts: int = 4  # before each change
    most_rivals: int = 4
    rough: float = 5.0  # the looseness of a fit that only has to be compared
    most_nonlinear: int = 4  # modes; with more, only changes of note are made
    of_note_among_many: float = 10.0  # times a piece's usual cost

    # Cuts
    cut_sigmas: float = 6.5
    least_break: float = 0.05  # a smaller jump of the state is left to the noise
    shortest_piece: tuple[float, ...] = 2.0, 8  # beside a break: in radians, and in samples
    pile_misfit: float = 3.0  # the χ² of each reading in a pile, from which it is clipped

    # Random forces
    # Beyond this it explains the motion, and the equation does not:
    most_process_noise: float = 0.05
    turnover: float = 3.0  # times the motion's energy, that an unknown force supplies over a chain
    least_quiet: float = 0.15  # its variance in the quieter parts, over its mean
    of_a_weight: float = 5.0  # nats that each of its weights may lose

    # Trust in the readings
    first_tolerance: float = 0.03  # of a reading's spread, at most
    of_followed: float = 0.5  # the tolerance of modes, over the error of free runs
    much_finer: float = 0.4  # times the last one: then the data may ask for another form
    worse_runs: float = 1.5  # times the last error: then the finer one is taken back
    # Shares of the readings, between which 90% bands are right:
    covered: tuple[float, ...] = 0.8, 0.985
    # Tolerances for a misfit, over the error of free runs:
    looser: tuple[float, ...] = 0.1, 0.3, 1.0
    better_runs: float = 0.8  # of the held-out error, that one of those may leave

    # Modes
    behind: float = 1.1  # times the linear model's error, that a fit may end with
    keeps_up: float = 1.2  # and that with which fewer modes stand
    few_modes: int = 3  # the most that nonlinear terms may stand in with
    of_a_mode: float = 10.0  # nats: a new one can seek out a chance peak anywhere
    of_a_doubtful_mode: float = 0.06  # nats for each reading: a ninth of the innovations' variance


SETTINGS = Settings()
