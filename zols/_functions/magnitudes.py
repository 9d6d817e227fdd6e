"""The orders of magnitude that the whole core shares. Each has one meaning, wherever it is used.

A constant that only one method needs stands in that method's file.
"""

# ---- A quantity beside its error

# It is certain at this many times its noise, or its rounding.
CERTAIN = 8
# It is resolved at this many times that: enough to decide by, where the error is only estimated.
RESOLUTION = 100.0
# Its shape shows at this many times that, as a curvature or a kink must.
STRONG = 1e4
# A measurement can be built on if its error is below this share of it.
USABLE = 1e-3
# One quantity is slight beside another of its kind at this share.
SLIGHT = 1e-2
# Two estimates agree roughly within this share. A wrong model misses by more.
ROUGHLY = 0.25
# A way is straight, or keeps to a face, if it leaves that by less than this share of its length.
STRAIGHT = 1e-6
# Two scales are alike within this factor, since those of single coordinates are known no better.
ALIKE = 30
# A change in F below this share of it is no more than what other solvers leave.
LAST_DIGITS = 1e-8

# ---- A move, as a share of the size of x

# With eps to this power it barely moves: by a few hundred roundings.
BARELY = 0.85
# It leaves six digits alone.
STILL = 1e-7
# It shows, even in a function that is computed in float32.
VISIBLE = 1e-3
# It stays nearby, and yet is too long for rounding to hide what it changes.
NEARBY = 1e-2
# It is long enough to show a constant curvature to its last digits, or to leave a saddle.
LONG_PROBE = 0.1
# It is the longest over which anything that was measured at x is believed.
LOCAL_REACH = 0.5
# It leads far out, where f may be nonsense.
FAR_OUT = 1e3
# What stays level or straight for so long is taken to be so for ever.
FURTHEST = 1e6
# No data put a minimizer this far away.
BEYOND_DATA = 1e50

# ---- Searches

# One for a length of which nothing is known changes it by this factor at a time.
STRIDE = 1e3
# One that must not skip a feature of f does so by this factor.
EXPANSION = 16.0
# A loop that ends by its own test is cut off after so many rounds: if each round gains digits; if
# it gains a fixed factor; and if the rounds may have to cross the whole range of floats.
FEW_ROUNDS, MANY_ROUNDS, MOST_ROUNDS = 8, 20, 200
# Rows and columns are balanced in so many sweeps. More would let small errors compound on a chain.
SWEEPS = 4

# ---- Runs

# Steps have stalled after so many without progress; near a solution, after few.
PATIENCE, FINAL_PATIENCE = 50, 4
# A run that needs many steps can need this share of them to show any fall.
RECENT = 0.1
# Up to this many variables, a dense factorization for each test is affordable.
MOST_DENSE = 500
# From this many entries on, passes over vectors take more time than anything else in a step.
LARGE = 20_000
