"""The cases that the plain test command keeps of a product leave no value, and no pair, out."""

from itertools import combinations, product

import pytest

from tests.covering import as_cases, cover


@pytest.mark.parametrize(
    ("sizes", "strength", "most"),
    [((5,), 2, 5), ((3, 4), 2, 12), ((3, 2, 18), 1, 18), ((3, 2, 18), 2, 54), ((3,) * 4, 2, 16)],
)
def test_every_combination_occurs_in_few_cases(sizes, strength, most):
    cases = list(product(*map(range, sizes)))
    chosen = [cases[i] for i in cover(cases, strength)]
    assert len(chosen) <= most
    for axes in combinations(range(len(sizes)), min(strength, len(sizes))):
        found = {tuple(case[axis] for axis in axes) for case in chosen}
        assert found == set(product(*(range(sizes[axis]) for axis in axes)))


def test_values_take_turns():
    cases = list(product(range(3), range(2), range(6)))
    assert len({cases[i][:2] for i in cover(cases, 1)}) == 6


def test_a_favoured_value_meets_all_others():
    cases = list(product("abc", range(5)))
    chosen = [cases[i] for i in cover(cases, 1, favoured=(0, "b"))]
    assert sorted(letter for letter, _ in chosen) == list("abbbbbc")


@pytest.fixture(params=["a", "b"])
def letter(request):
    return request.param


@pytest.mark.parametrize(("number", "unhashable"), [(1, []), (1, {})])
def test_a_mark_and_a_fixture_are_one_parameter_each(request, letter, number, unhashable):
    siblings = [item for item in request.node.parent.collect() if "one_parameter" in item.name]
    assert sorted(as_cases(siblings)[0]) == [(0, 0), (0, 1), (1, 0), (1, 1)]
