"""A sample of the generated models. `compare.py` runs as many as one likes."""

import pytest

from tests.verification.generated.cases import ECOLOGIES, draw
from tests.verification.generated.compare import compare

SEED = 0


@pytest.mark.long
@pytest.mark.parametrize("number", range(len(ECOLOGIES)), ids=[ecology.name for ecology in ECOLOGIES])
def test_the_two_methods_do_not_disagree(number, tmp_path):
    case = draw(SEED, number)
    outcome = compare(case, tmp_path)
    assert outcome.status != "disagrees", f"{outcome.detail}\n{case.command(tmp_path)}"
