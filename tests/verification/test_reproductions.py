"""Each reproduction must find just the disagreements that its findings describe."""

import pytest

import adaptive

DISAGREEMENTS = {
    "kaitala": {
        "2a: Lyapunov exponent",
        "2b: Lyapunov exponent",
        "2c: attractor",
        "2c: Lyapunov exponent",
        "2c: mutant (0, 0)",
        "2c: mutant (1, 0)",
    },
    "kokko": {
        "1, neither adjusts",
        "1, prey adjusts",
        "2, neither adjusts",
        "2, prey adjusts",
        "2, both adjust",
        "3, both adjust",
    },
    "hanski": {*(f"Table 2: CL on {name}" for name in "Zars"), "Table 3: CL on r", "Table 3: CL on s"},
    "erlinge": {"Panel B"},
    "grouse": {
        "Example: the greatest theta",
        "Eq. 23: sufficient E, at theta = 2",
        "Eq. 23: necessary E, at theta = 2.5",
        "Eq. 23: theta = 2, w = 1/6, E = 4.5",
        "Failing Eq. 20 (E = 0.9)",
    },
}


@pytest.mark.parametrize("paper", DISAGREEMENTS)
def test_reproduce(paper, cli, here):
    data = cli("reproduce", paper, "--json", "--format", "png", "--out", "out").data
    assert {claim["claim"] for claim in data["claims"] if claim["agrees"] is False} == DISAGREEMENTS[paper]
    assert sum(claim["agrees"] is True for claim in data["claims"]) >= 5
    assert (here / "out" / "figure-2.png").stat().st_size > 10_000
    assert (here / "out" / "report.html").read_text().count("<strong>no</strong>") == len(DISAGREEMENTS[paper])
    assert "agrees?" in repr(adaptive.load("out"))
