"""Formulas, reaction norms and Python files give the right actions, and bad text is refused with its reason."""

import math

import pytest
from pytest import approx

import adaptive
import scenarios
from adaptive import InputError
from strategies import Formula, Linear, Logistic, Threshold, parse

VOLES = scenarios.get("kaitala-2a")


def actions(rule, X):
    """Return the (f0, f1) that a rule chooses at the density X."""
    chosen = adaptive.simulate(VOLES, 1, resident=rule, start={"X": X}).actions
    return chosen["f0"][0], chosen["f1"][0]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (Formula("f0=min(1,X/k),f1=0,k=200"), (0.25, 0)),
        (Formula("f1 = 1 - f0; f0 = 2*z^2; z = min(X/100, 0.6)"), (0.5, 0.5)),
        (Formula("f0=-2^2/-8 * 2^-1,f1=s_M if 10<X<=60 and not X>70 else 1"), (0.25, 0.5)),
        (Formula("f0=max(0,exp(-X/50),ln(1)),f1=clip(floor(X/7)%4/10,0,1)"), (1 / math.e, 0.3)),
        (Threshold("f0", "X", at=40, below=0, above=0.8, f1=0.1), (0.8, 0.1)),
        (Linear("f1", "X", start=0, end=200, first=1, last=0, f0=1), (1, 0.75)),
        (Logistic("f0", "X", at=40, slope=0.1, f1=0), (1 / (1 + math.exp(-1)), 0)),
    ],
)
def test_values(rule, expected):
    assert actions(rule, 50) == approx(expected)


def test_traits_can_vary_and_the_label_reads_back():
    rule = VOLES.strategy(Formula("f0=min(1,(X/k)^2),f1=0,k=200")).with_traits(k=100)
    assert rule.traits == {"f1": 0, "k": 100}
    assert actions(parse(rule.label, VOLES), 50) == approx((0.25, 0))
    plot = adaptive.pip(VOLES, resident=rule, grid=3, starts=1)
    assert (plot.trait, plot.residents.tolist()) == ("k", [50, 100, 150])


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f0=__import__('os').getcwd(),f1=0", "may not"),
        ("f0=X.real,f1=0", "may not"),
        ("f0=[X][0],f1=0", "may not"),
        ("f0=(lambda: 1)(),f1=0", "may not"),
        ("f0=open(X),f1=0", "Unknown function 'open'"),
        ("f0=1)+_(f1=0", "Can't read"),
        ("f0=x/500,f1=0", "Did you mean 'X'"),
        ("f0=X/500", "missing the action f1"),
        ("f0=0.3", "missing the action f1"),
        ("fo=0.3,f1=0", "Did you mean 'f0'"),
        ("f0=0.3,f1=0,f2=0", "never uses it"),
        ("f0=1.5,f1=0", r"f0 must be in \[0, 1\]"),
        ("f0=0,3,f1=0", "decimals with a point"),
        ("f0=1,f0=0,f1=0", "twice"),
        ("f0=f1,f1=f0", "circular"),
        ("f0=9^9^9^9,f1=0", "finite"),
        ("f0=min(X),f1=0", "at least 2"),
        ("X=3,f0=X,f1=0", "is a cue"),
        ("f1=0,f0=" + "(" * 200 + "X" + ")" * 200, "limit on formula nesting"),
        ("f1=0,f0=" + "-" * 5000 + "X", "limit on formula nesting"),
        ("f1=0,f0=" + "X+" * 6000 + "X", "limit on formula length"),
        ("nrom", "Did you mean 'norm'"),
        ("norm(r=1)", "Unknown trait"),
        ("", "Can't read"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, VOLES)


def test_a_strategy_in_a_python_file(here):
    (here / "strategies.py").write_text(
        "from adaptive import Strategy\ndef mine(X, k=200):\n    return min(1, X / k), 0\n"
    )
    assert actions(parse("strategies.py:mine(k=100)", VOLES), 50) == approx((0.5, 0))
    assert parse("strategies.py", VOLES).label == "strategies.py:mine(k=200)"
    with pytest.raises(InputError, match="Did you mean 'mine'"):
        parse("strategies.py:mien", VOLES)
    (here / "broken.py").write_text("def mine(X):\n    return (\n")
    with pytest.raises(InputError, match=r"broken.py:2"):
        parse("broken.py:mine", VOLES)
