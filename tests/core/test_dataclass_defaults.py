"""A subclass's new default for a parameter or trait takes effect, with or without a decorator and an annotation."""

import copy
from dataclasses import dataclass, field, replace

import cloudpickle
import pytest

import adaptive
from adaptive.core.model.base import parameters

pytestmark = pytest.mark.quick


@dataclass(frozen=True)
class Base(adaptive.Map):
    size: float = 1.0
    rate: float = 5.0


class Undecorated(Base):
    rate: float = 2.0


@dataclass(frozen=True)
class Unannotated(Base):
    rate = 2.0


class Neither(Base):
    rate = 2.0


class WithField(Base):
    rate: float = field(default_factory=lambda: 2.0)


@dataclass(frozen=True)
class Proper(Base):
    rate: float = 2.0


@dataclass(frozen=True)
class Unchanged(Base):
    pass


class Slow:
    rate = 2.0


class Mixed(Slow, Base):
    pass


@dataclass(frozen=True)
class Diamond(Unchanged, Proper):
    pass


@dataclass(frozen=True)
class Grandchild(Neither):
    pass


class Faster(Base):
    rate = 9.0


class SlowAgain(Faster):
    rate = 2.0


@dataclass(frozen=True)
class ProperAgain(Faster):
    rate: float = 2.0


@pytest.mark.parametrize(
    "cls", [Undecorated, Unannotated, Neither, WithField, Proper, Mixed, Diamond, Grandchild, SlowAgain, ProperAgain]
)
def test_a_new_default_is_used_and_can_be_overridden(cls):
    assert (Faster().rate, Base().rate) == (9, 5)
    assert parameters(cls()) == {"size": 1, "rate": 2}
    assert cls(3).rate == 2
    assert cls(3, 4).rate == 4
    assert cls(rate=5).rate == 5
    assert replace(cls(rate=7), size=2).rate == 7
    assert copy.copy(cls(rate=4)) == cls(rate=4)


def test_a_strategys_default_also_reaches_workers():
    @dataclass(frozen=True)
    class Rule(adaptive.Strategy):
        level: float = 1.0

    class Lower(Rule):
        level = 0.5

    assert Lower().traits == {"level": 0.5}
    class_on_worker = type(cloudpickle.loads(cloudpickle.dumps(Lower())))
    assert class_on_worker().traits == {"level": 0.5}


def test_a_default_that_cant_be_used_is_named():
    class Own(Base):
        rate = 2.0

        def __init__(self):
            super().__init__()

    with pytest.warns(UserWarning, match="Own.rate = 2.0 is not used"):
        Own()
