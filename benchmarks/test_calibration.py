"""A small part of calibration.py, so that CI notices if it stops working."""

import pytest
from calibration import RULES, answer, switched_off
from questions import ORDER, question
from scipy.special import chdtri

Z = 4.5  # a false alarm in 150,000


def test_a_slice_of_the_calibration_meets_its_targets():
    numbers = [*range(21, 28), *range(213, 216)]
    assert {ORDER[number] for number in numbers} == set(ORDER)
    outcomes = [answer(question(number)) for number in numbers]
    assert all(outcome.converged and outcome.worst < Z for outcome in outcomes)
    # At worst the whole budget is noise, and the sum of squares is χ².
    assert sum(outcome.mean_square for outcome in outcomes) < chdtri(len(numbers), 1e-5)


@pytest.mark.parametrize("rule", RULES)
def test_the_benchmark_can_switch_off_each_rule(rule):
    with switched_off(RULES[rule]):
        pass
    with pytest.raises(LookupError), switched_off({"NO_SUCH_RULE": 0}):
        pass
