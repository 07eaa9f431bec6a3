"""Each analysis with several resident types.

The values for `competition` are those of Klausmeier's EcoEvo, and of plain scipy.
"""

import dataclasses
import functools
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios
from adaptive import Fixed, InputError

COMPETITION = scenarios.get("competition")
NARROW = COMPETITION.set(sigma=0.45)
PAIR = [Fixed(x=-0.3409841887742108), Fixed(x=0.3409841887742108)]
NARROW_PAIR = [Fixed(x=-0.349256622271666), Fixed(x=0.349256622271666)]
DOOMED = Fixed(x=0.95)


@functools.cache
def evolved():
    return adaptive.evolve(COMPETITION)


def test_a_third_type_invades_a_pair():
    result = adaptive.invade(NARROW, [{"x": 0}, *NARROW_PAIR], resident=NARROW_PAIR, starts=2)
    assert [one.exponent for one in result] == approx([0.00031121380436, 0, 0], abs=1e-10)
    assert "the resident coalition x=-0.3492566223 + x=0.3492566223" in result.summary()[0]
    each = (1 - 0.349256622271666**2) / (1 + math.exp(-2 * 0.349256622271666**2 / 0.45**2))
    assert [one["density"] for one in result.attractors[0].types] == approx([each, each])


def test_ess_of_a_pair_even_if_the_first_resident_is_lost():
    for residents in (PAIR, [DOOMED, *PAIR]):
        result = adaptive.ess(COMPETITION, resident=residents, starts=1)
        assert (result.verdict, result.tests[0].neutral) == ("uninvadable", [])
    invader = adaptive.ess(NARROW, resident=[DOOMED, *NARROW_PAIR], starts=1).invader
    assert (invader.traits["x"], invader.exponent) == approx((0, 0.0003112138), abs=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize(
    "name", ["attractors", "simulate", "invade", "ess", "landscape", "compete", "evolve", "singular"]
)
def test_each_analysis_says_which_resident_is_lost(name):
    result = getattr(adaptive, name)(COMPETITION, resident=[PAIR[0], DOOMED, PAIR[1]])
    assert [note for note in result.notes if "don't coexist" in note and "x=0.95 is lost" in note]
    assert repr(result)


def test_the_singular_coalition(tmp_path):
    result = adaptive.singular(COMPETITION, resident=[{"x": -0.2}, {"x": 0.5}])
    (point,) = adaptive.load(result.save(tmp_path, formats=["png"], dpi=40))
    assert point.traits == approx({"x[1]": -0.3409841888, "x[2]": 0.3409841888}, abs=1e-8)
    # The pair can move apart or shift together, and the densities respond. Held fixed, they would give -3.72 and -2.
    x = 0.3409841888
    overlap = math.exp(-8 * 0.3409841888**2)
    apart = -4 * x**2 * (1 / (1 - x**2) + 8 / (1 + overlap))
    together = -2 + 16 * x**2 * overlap / (1 - overlap)
    assert sorted(point.eigenvalues.real) == approx([apart, together], abs=1e-5)
    assert (point.classification, point.globally_invadable) == ("css", False)
    assert adaptive.singular(NARROW, resident=PAIR)[0].invader["exponent"] == approx(0.0003112138, abs=1e-8)
    none = adaptive.singular(COMPETITION.set(sigma=0.9), resident=[{"x": -0.3}, {"x": 0.3}])
    assert not none.points and "No singular coalition" in none.notes[0]


def test_a_mutant_competes_with_all_the_residents():
    result = adaptive.compete(COMPETITION, [{"x": 0.34}], resident=[{"x": -0.34}, {"x": 0.5}], frequency=1e-6)
    start = np.exp(result.log_density[0])
    assert start[2] / start.sum() == approx(1e-6)
    assert result.fates[0].early_growth == approx(result.fates[0].exponent, rel=0.01)
    assert "coexists with the residents, except x=0.5" in result.summary()[0]


def test_each_type_is_simulated():
    states = adaptive.simulate(COMPETITION, 5, resident=[{"x": -0.2}, {"x": 0.5}]).states
    assert states["n[1] (x=-0.2)"] + states["n[2] (x=0.5)"] == approx(states["n"])


def test_the_end_of_evolution_is_a_resident(cli, here):
    run = evolved()
    wanted = adaptive.invade(COMPETITION, resident=PAIR, starts=1)[0].exponent
    folder = run.save(here / "run", formats=())
    for resident in (run, folder, "run", dataclasses.replace(run, residents={})):
        assert adaptive.invade(COMPETITION, resident=resident, starts=1)[0].exponent == approx(wanted, abs=1e-7)
    (here / "study").mkdir()
    for resident in ('"../run"', '["x=-0.3409841888", "x=0.3409841888"]'):
        (here / "study" / "a.toml").write_text(f'model = "competition"\nresident = {resident}\nstarts = 1\n')
        assert cli("invade", "study/a.toml", "--json").data["invasions"][0]["exponent"] == approx(wanted, abs=1e-7)
    other = cli("attractors", "competition", "--resident", "run", "--resident", "x=0", "--set", "sigma=0.3", "--json")
    assert len(other.data["attractors"][0]["types"]) == 3
    assert other.data["notes"] == ["The residents evolved with other parameters: sigma = 0.5 (here 0.3)."]
    with pytest.raises(InputError, match="not of `attractors`"):
        adaptive.invade(COMPETITION, resident=adaptive.attractors(COMPETITION, starts=1))


def test_a_saved_formula_is_a_resident(cli):
    words = ["--resident", "x=k*min(1,n),k=0.4", "--range", "-0.9:0.9", "--max-moves", "2", "--format", "svg"]
    run = cli("evolve", "competition", *words, "--out", "run", "--json")
    cli("attractors", "competition", "--resident", "run", "--starts", "1", "--out", "next", "--format", "svg")
    assert f"k={run.data['final'][0]['traits']['k']!r}" in Path("next/scenario.toml").read_text()


def test_other_species_may_have_several_types(cli):
    words = ["red-queen", "--resident", "x=-0.4", "--resident", "x=0.4", "--with", "predator:z=-0.4"]
    attractor = cli("attractors", *words, "--with", "predator:z=0.4", "--starts", "1", "--json").data["attractors"][0]
    assert [one["density"] for one in attractor["types"][:2]] == approx([0.2 / (1 + math.exp(-1.28))] * 2)


def test_where_a_community_makes_no_sense_the_last_is_used():
    result = adaptive.tournament(COMPETITION, [{"x": 0}], resident=[{"x": 0.1}, {"x": 0.2}], starts=1)
    assert result.strategies == ["x=0.2", "x=0"] and "Only the last, x=0.2, is used" in result.notes[0]
    assert "given twice" in adaptive.attractors(COMPETITION, resident=[{"x": 0.1}] * 2, starts=1).notes[0]
    with pytest.raises(InputError, match="empty"):
        adaptive.attractors(COMPETITION, resident=[])


def test_selection_on_coexisting_pairs():
    result = adaptive.coexistence(COMPETITION, range=(-0.8, 0.8), grid=9, starts=1)
    assert (result.mutual == result.mutual.T).all() and result.mutual[2, 6] and not result.mutual[7, 8]
    overlap = math.exp(-2 * 0.8**2)  # For the pair -0.4 and 0.4.
    assert result.gradient[2, 6] == approx(0.8 - 4 * 0.8 * overlap * 0.84 / (1 + overlap), abs=1e-8)


def test_an_excluded_resident_of_a_landscape_is_named():
    result = adaptive.landscape(COMPETITION, at=[0.7, 0.8], grid=5, starts=1)
    assert result.residents == [[0.7]]
    assert "x = 0.8 is excluded" in result.notes[0]
    assert adaptive.landscape(COMPETITION, at=[-0.3, 0.3], grid=5, starts=1).notes == []
