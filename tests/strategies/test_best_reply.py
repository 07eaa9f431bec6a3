"""`BestReply` finds an uninvadable rule, and says why where it can't."""

import pytest

import adaptive
import scenarios
from adaptive import InputError
from strategies import BestReply


def test_best_reply_in_a_flow_is_an_ess():
    assert adaptive.ess(scenarios.get("hanski"), resident=BestReply(), starts=1).verdict == "uninvadable"


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("competition", "no action is a best reply"),
        ("germination", "no individual can see"),
        ("two-patch", "has stages"),
    ],
)
def test_best_reply_fails_clearly(name, message):
    with pytest.raises(InputError, match=message):
        adaptive.attractors(scenarios.get(name), resident=BestReply())
