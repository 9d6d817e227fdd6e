"""How a run can end, and what each ending tells the user."""

from enum import Enum


class Ending(Enum):
    """The status code and the message of each way to end."""

    CONVERGED = 0, "Converged: optimality was verified at x."
    SHORT_OF_GTOL = (
        0,
        "Converged: optimality was verified at x. gtol is not met, but F cannot be lowered beyond "
        "its rounding error.",
    )
    WITHIN_NOISE = (
        0,
        "Converged: optimality was verified at x, as far as the random noise in fun allows.",
    )
    AT_KINK = (
        0,
        "Converged: fun is as sharp as a kink at x, and a mean of the gradients there meets gtol.",
    )
    FIXED = 0, "Converged: the bounds fix every variable."
    MAXITER = 1, "Stopped at the iteration limit. Raise maxiter, or go on from x."
    MAXFUN = 1, "Stopped at the limit on function values. Raise maxfun, or go on from x."
    MAXTIME = 1, "Stopped at the time limit. Raise maxtime, or go on from x."
    PRECISION = (
        2,
        "No further progress: the limit of floating-point precision was reached before the "
        "tolerance. Raise gtol or rescale x; if optimality is large, check that fun is smooth "
        "and finite around x and that prox is right.",
    )
    DIFFERENCES = (
        2,
        "No further progress: finite differences of fun lack the precision to verify the "
        "tolerance. Supply jac, compute a smooth fun in float64 without a large constant, or "
        "raise gtol.",
    )
    NOISE = (
        2,
        "No further progress: fun gives different values for one x, and this noise hides its "
        "slope. Fix the seed of its random numbers, or average more of them.",
    )
    WRONG_GRADIENT = (
        2,
        "The gradient from jac does not match the slope of fun. Check jac, for example with "
        "scipy.optimize.check_grad. fun must be smooth, and both must leave out the term that "
        "prox handles. With jac='cs', fun must be analytic in a complex x.",
    )
    WRONG_JACOBIAN = (
        2,
        "The jac of a constraint does not match the slope of its fun. Check it, or leave it out to "
        "have it differenced. The constraint must be smooth.",
    )
    KINK = (
        2,
        "No further progress: fun has a kink or a jump at x, and must be smooth. Give a term with "
        "abs or max as prox (see zols.prox), and a wall as bounds or constraints. If fun runs a "
        "solver, tighten its tolerance.",
    )
    KINKED_CONSTRAINT = (
        2,
        "No further progress: a constraint has a kink at x, and must be smooth. Give a limit on a "
        "sum of abs as prox=zols.prox.L1Ball (inside Shift or Composed if need be), and one on a "
        "max as a row for each entry.",
    )
    RUNAWAY = (
        2,
        "No further progress: {} has run so far that fun no longer depends on it, so x is on a "
        "plateau and not at a minimum. Start it elsewhere, bound or penalize it, or change the "
        "model: fit a rate, for example, in place of a time constant.",
    )
    BAD_FUN = 3, "fun returned a non-finite value. Check its data for NaN, and x0 for its domain."
    BAD_JAC = (
        3,
        "jac gave a non-finite gradient. Check its data for NaN, and start where fun is "
        "differentiable.",
    )
    BAD_CONSTRAINT = (
        3,
        "A constraint or its jac returned a non-finite value at x0. Start where all are finite.",
    )
    BAD_PROX = 3, "prox returned a non-finite point. Test it with zols.prox.check."
    UNBOUNDED = (
        4,
        "The objective appears to be unbounded below, or to have no minimizer. Check the sign of "
        "fun, or add bounds or a penalty.",
    )
    INFEASIBLE = (
        5,
        "No feasible point was found: x violates the constraints least among the points near it. "
        "Check that the constraints, the bounds and prox agree, or try another x0.",
    )
    CALLBACK = 99, "`callback` raised `StopIteration`."
    INTERRUPTED = 99, "Interrupted. To go on, pass x as x0 and this result as resume."

    def __init__(self, status: int, message: str) -> None:
        self.status, self.message = status, message

    def naming(self, name: str) -> "Ending":
        """Give a copy whose message has a name filled in."""
        named = object.__new__(Ending)
        vars(named).update(vars(self), message=self.message.format(name))
        return named


class Stop(Exception):
    """Ends the iterations from wherever the reason is found. It never reaches the user."""

    def __init__(self, ending: Ending) -> None:
        self.ending = ending
