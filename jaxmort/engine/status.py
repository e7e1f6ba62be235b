"""What can become of a curve, and what to do about it."""

from enum import IntEnum


class Status(IntEnum):
    no_data = 0
    no_deaths = 1
    too_few_cells = 2
    knots_outside = 3
    incomplete = 4
    improper = 5
    no_solution = 6
    failed = 7
    not_converged = 8
    unreliable = 9
    not_identified = 10
    at_bound = 11
    converged = 12


FIRST_WITH_ESTIMATES = Status.not_converged
FIRST_OPTIMAL = Status.not_identified

MESSAGES = {
    Status.no_data: "No class has deaths and exposure, or a rate. Check the data and the ages.",
    Status.no_deaths: "Nobody died, so there is no hazard to fit. Widen the ages, or pool curves.",
    Status.too_few_cells: (
        "The data ({n_cells:g} usable cells) cannot bear this many parameters, or have no room "
        "for the knots. Widen the ages, or choose a smaller model or fewer knots."
    ),
    Status.knots_outside: (
        "A fixed knot is not strictly inside the fitted ages, {age_min:g} to {age_max:g}. Move or "
        "remove it."
    ),
    Status.incomplete: (
        "It needs a complete sample: whole lives that all enter at one age and are all seen to "
        "die. Use 'mle' or 'bayes', which allow censoring, late entry and any weights."
    ),
    Status.improper: (
        "The posterior is improper, or has no finite mean: the deaths are too few or too close to "
        "the oldest age. Bound the shape, or give it or the level a proper prior."
    ),
    Status.no_solution: (
        "The estimator's equation has no solution within the bounds for these data. Use another "
        "method or model."
    ),
    Status.failed: (
        "The objective was not finite at any start. Check that the model suits these ages and "
        "their unit."
    ),
    Status.not_converged: (
        "The search stopped short of an optimum, so do not rely on this fit. Try other ages, a "
        "smaller model or another solver."
    ),
}
AT_BOUND = "On a bound, so without a standard error: {}. The fit is the best within the bounds."
ALL_AT_BOUND = "The bounds hold every parameter, so there are no intervals. Try another model."
SOME_UNIDENTIFIED = "The data do not identify every parameter. Try a smaller model."
UNIDENTIFIED = "Not identified by the data, so without a standard error: {}. Try a smaller model."
