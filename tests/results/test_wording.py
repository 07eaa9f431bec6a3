"""The sentences of results round each value to its error, and claim no more than was shown."""

import dataclasses
import math
from pathlib import Path

import pytest

import adaptive
from adaptive.results.text.phrases import format_with_error

pytestmark = pytest.mark.quick

SAMPLES = Path(__file__).parent / "format-1"


@pytest.mark.parametrize(
    ("value", "error", "written"),
    [
        (-0.176268, 0.00293, "-0.176 ± 0.003"),
        (-1.50758, 0.0137, "-1.508 ± 0.014"),
        (0.52341, 0.0096, "0.523 ± 0.010"),
        (-0.0002, 0.004, "0.000 ± 0.004"),
        (12345.6, 320, "12300 ± 300"),
        (3.14159e-9, 4e-11, "(3.14 ± 0.04)e-09"),
        (0.25, 0, "0.25"),
        (0.4952651, 1e-13, "0.495265"),
        (-math.inf, math.nan, "-inf"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, written):
    assert format_with_error(value, error) == written


@pytest.mark.parametrize(
    ("fate", "searched", "phrase"),
    [
        ("declines", "all rules", "is evolutionarily stable (an ESS)"),
        ("spreads", "all rules", "but not an ESS"),
        ("drifts", "all rules", "may not be an ESS"),
        ("declines", "fixed strategies", "within some classes of strategy"),
    ],
)
def test_the_answer_claims_no_more_than_the_test_showed(fate, searched, phrase):
    result = adaptive.load(SAMPLES / "neutral")
    (test,) = result.tests
    mutant = dataclasses.replace(test.neutral[0], fate=fate)
    test = dataclasses.replace(test, searched=[searched], neutral=[mutant])
    assert phrase in dataclasses.replace(result, tests=[test]).summary()[0]


def test_an_attractor_that_no_start_reached_is_explained():
    result = adaptive.load(SAMPLES / "analyses")["attractors"]
    unreached = dataclasses.replace(result[0], share=0.0)
    summary = dataclasses.replace(result, attractors=[result[0], unreached]).summary()
    assert "depends on the initial state" in summary[0]
    assert "none of them leads to it" in summary[2]
