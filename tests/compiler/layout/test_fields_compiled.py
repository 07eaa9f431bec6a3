"""Compiled code reads each mutant's own column of a table, however many fields a struct has."""

import math

import numpy as np
import pytest

import adaptive
from adaptive import Map

ACTION_COUNT = 33


class ManyActions(Map):
    actions = {f"x{i}": (0.0, 1.0) for i in range(ACTION_COUNT)}

    def growth(self, action, c):
        return math.exp(0.5 + action.x1 + 0.1 * action.x32 + 0.01 * action[7] - c.N)


def test_mutants_with_many_actions_do_not_read_each_others():
    traits = np.random.default_rng(0).uniform(size=(4, ACTION_COUNT))
    mutants = [dict(zip(ManyActions.actions, row.tolist(), strict=True)) for row in traits]
    result = adaptive.invade(ManyActions(), mutants, resident=dict.fromkeys(ManyActions.actions, 0.0), starts=1)
    assert [invasion.exponent for invasion in result] == pytest.approx(traits[:, [1, 32, 7]] @ [1, 0.1, 0.01])
