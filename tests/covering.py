"""Choose from a product of parameters a few cases in which all values, or all pairs, occur."""

from collections import Counter
from itertools import combinations

# It is what most users run, and it takes the steps of both other methods.
DEFAULT_METHOD = "zo-agd"


def cover(cases, strength, favoured=None):
    """Give the positions of some cases that hold every combination of ``strength`` values.

    A case is a tuple with one value for each parameter. The choice is greedy. Among equals it
    takes the case whose values, and pairs of values, were used least, so that they take turns.
    ``favoured`` is a parameter's position and a value of it, which must meet every other value.
    """

    def held(case, size):
        return set(combinations(enumerate(case), min(size, len(case))))

    wanted = [
        held(case, strength) | {pair for pair in held(case, 2) if favoured in pair}
        for case in cases
    ]
    parts = [held(case, 1) | held(case, 2) for case in cases]
    missing, used, chosen = set().union(*wanted), Counter(), set()
    while missing:
        gains = [len(missing & each) for each in wanted]
        most = max(gains)
        best = min(
            (i for i, gain in enumerate(gains) if gain == most),
            key=lambda i: sum(used[part] for part in parts[i]),
        )
        chosen.add(best)
        missing -= wanted[best]
        used.update(parts[best])
    return chosen


def as_cases(items):
    """Give a tuple for each item of one test: the numbers of its values, parameter by parameter.

    Names that share a ``parametrize`` mark count as one parameter, and so does a fixture.
    Also give the default method as the value to favour, if the test has a choice of methods.
    """
    axes = []
    for mark in items[0].iter_markers("parametrize"):
        names = mark.args[0]
        axes.append(names.replace(",", " ").split() if isinstance(names, str) else list(names))
    marked = {name for axis in axes for name in axis}
    axes += [[name] for name in items[0].callspec.params if name not in marked]

    def column(axis):
        numbers = {}
        # Values need be neither hashable nor comparable.
        keys = [tuple(id(item.callspec.params[name]) for name in axis) for item in items]
        return [numbers.setdefault(key, len(numbers)) for key in keys]

    columns, favoured = [column(axis) for axis in axes], None
    if ["method"] in axes:
        position = axes.index(["method"])
        columns[position] = [item.callspec.params["method"] for item in items]
        favoured = position, DEFAULT_METHOD
    return list(zip(*columns, strict=True)), favoured
