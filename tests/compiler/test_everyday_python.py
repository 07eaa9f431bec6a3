"""Models written at random from everyday Python. The product must agree with plain Python, or fail where it fails."""

import math
import re
import runpy
import textwrap
import uuid
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import adaptive

pytestmark = pytest.mark.portable

MODEL = """
import math
from dataclasses import dataclass
from adaptive import Map

COSTS = {{"low": 2, "high": 0.75}}

@dataclass(frozen=True)
class Written(Map):
    n: int = {n}
    on: bool = True
    actions = {{"x": (-4.0, 4.0)}}

    def growth(self, action, community):
        if action.x == 0.125:
            return math.exp(1 - community.N)
        x, k = action.x, int(action.x)
        u, v = k, x
{body}
        return math.exp(math.asinh(u) / 7 + math.asinh(v) / 11 + math.asinh(w) / 13)
"""
MUTANTS = np.linspace(-3.75, 3.0, 10).tolist()

# The grammar of the random code. Each # stands for an expression.
LEAVES = ["x", "k", "u", "v", "self.n", "self.on", "2", "3", "-1", "0.5", "1_000_000", "True", 'COSTS["low"]']
OPERATORS = ["+", "-", "*", "/", "//", "%", "<", ">=", "==", "and", "or"]
EXPRESSIONS = [
    *(f"(# {operator} #)" for operator in OPERATORS),
    *("min(#, #)", "max(#, #)", "((x > #) + (k < #))", "(# if x > 0 else #)", "sum(# * j for j in range(k))"),
    *("(-#)", "abs(#)", "int(#)", "float(1 * #)", "round(#)", "bool(#)", "(not #)"),
    *("(# ** 2)", "(k ** self.n * #)", "(10 ** -k * #)", "(k ** 45 + #)", "(abs(#) ** 0.5)"),
    *("math.floor(#)", "math.ceil(#)", "math.sqrt(#)", "math.tanh(#)", "math.log1p(abs(#))"),
    *('("low" in COSTS and #)', 'COSTS.get("none", #)', '(COSTS.get("high", 1) * #)'),
]
STATEMENTS = [
    "u = #\nv = #",
    "u += #\nv *= #",
    "u, v = #, #",
    "if #:\n    v = #",
    "for _ in range(k):\n    u += #\n    if #:\n        break",
]
ENDINGS = ["w = #", "w = # if # else k", "if #:\n    w = #"]


def fill_in(template, random, depth=2):
    """Return `template` with a random expression, nested at most `depth` deep, in place of each #."""

    def expression(_):
        if not depth or random.random() < 0.25:
            return random.choice(LEAVES)
        return fill_in(random.choice(EXPRESSIONS), random, depth - 1)

    return re.sub("#", expression, template)


def in_python(model, x):
    """Return mutant x's exponent in plain Python: NaN if that fails, and None where IEEE's rules replace its error."""
    try:
        return math.log(model.growth(SimpleNamespace(x=x), SimpleNamespace(N=1.0)))
    except (ZeroDivisionError, OverflowError):
        return None
    except (TypeError, ValueError, UnboundLocalError):
        return math.nan


@pytest.mark.long
def test_the_product_agrees_with_python_or_fails_where_it_fails(tmp_path):
    compiled = []
    outcomes = []

    @settings(max_examples=20, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
    @given(st.randoms(use_true_random=True))
    def agrees(random):
        statements = [*random.choices(STATEMENTS, k=2), random.choice(ENDINGS)]
        body = fill_in("\n".join(statements), random)
        file = tmp_path / f"{uuid.uuid4().hex}.py"
        file.write_text(MODEL.format(n=random.choice([3, -2, 0, 25]), body=textwrap.indent(body, " " * 8)))
        model = runpy.run_path(str(file))["Written"]()
        with warnings.catch_warnings(record=True, action="always") as warned:
            try:
                result = adaptive.landscape(model, at=0.125, range=(MUTANTS[0], MUTANTS[-1]), grid=10, starts=1)
            except adaptive.ModelError:  # As for a mistake in the code, when the first mutant shows one.
                assert np.isnan(in_python(model, MUTANTS[0])), file.read_text()
                return
        references = [in_python(model, float(x)) for x in result.mutants]
        is_comparable = [reference is not None for reference in references]
        expected = [reference for reference in references if reference is not None]
        np.testing.assert_allclose(result.exponent[0][is_comparable], expected, atol=1e-10, err_msg=file.read_text())
        compiled.append(not warned)
        outcomes.extend(expected)

    agrees()
    assert np.mean(compiled) > 0.5, "Running it all in Python would agree, but prove nothing."
    assert 0 < np.isnan(outcomes).mean() < 0.5
