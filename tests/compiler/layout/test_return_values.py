"""What the user's functions return is read alike in any of its forms, and a wrong form is explained."""

import collections

import numpy as np
import pytest

from adaptive.compiler.layout.return_values import MisshapenError, projector, scalar_slots, unpack
from adaptive.compiler.translate.linker import jit

Pair = collections.namedtuple("Pair", ["y", "x"])


@pytest.mark.quick
@pytest.mark.parametrize("value", [{"y": 2, "x": 1}, Pair(y=2, x=1), (1, 2), [1.0, 2.0], np.array([1, 2])])
def test_numbers_are_unpacked_in_the_order_of_their_names(value):
    assert unpack(value, scalar_slots(("x", "y"))) == [1.0, 2.0]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("value", "complaint"),
    [({"x": 1}, "but y is missing"), ((1, 2, 3), r"but returned \(1, 2, 3\)"), ((1, None), "but returned None")],
)
def test_a_wrong_form_is_explained(value, complaint):
    with pytest.raises(MisshapenError, match=f"a number for each of x, y, {complaint}"):
        unpack(value, scalar_slots(("x", "y")))


def test_a_projection_keeps_apart_entries_whose_indices_have_the_same_digits():
    """Entries (1, 10) and (11, 0) are two variables of the generated code."""
    project = projector(12)
    matrix = np.ones((12, 12))
    matrix[1, 10] = -1.0
    call_from_python = jit(lambda matrix, vector: project(matrix, vector), inline=False, from_python=True)
    product, total, least = call_from_python(matrix, (1.0,) * 12)
    assert list(product) == matrix.sum(axis=1).tolist()
    assert (total, least) == (142.0, -1.0)
