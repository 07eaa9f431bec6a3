"""Maps and flows that are forced by an observed record, compared with plain scipy and with closed forms."""

import datetime
import json
import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import adaptive
from adaptive import Flow, Map, ModelError, Record


def written(path, values, first=datetime.date(2001, 1, 1), days=1):
    """Write a record of rain with one value every so many `days`, and return its path."""
    rows = []
    for i, value in enumerate(np.asarray(values).tolist()):
        date = first + datetime.timedelta(days * i)
        rows.append(f"{date},{value!r}\n")
    path.write_text("date,rain\n" + "".join(rows))
    return path


def yearly(path, values):
    """Write a record of rain with one value for each year, and return its path."""
    path.write_text("year,rain\n" + "".join(f"{1990 + i},{value}\n" for i, value in enumerate(values)))
    return path


@dataclass(frozen=True)
class Pasture(Flow):
    record: Record
    actions = {"x": (0.1, 2.0)}

    def growth(self, action, c):
        return 0.1 * (action.x * c.rain / (1 + c.N) - action.x**2 / 4)


@dataclass(frozen=True)
class Curved(Pasture):
    """Here the exponent depends on each day's rain, and not only on a mean that regulation fixes."""

    def growth(self, action, c):
        return 0.1 * (c.rain**action.x / (1 + c.N) - 0.25)


def by_scipy(rain, interpolate):
    """Return the exponent of x = 1.5 against x = 1, a day at a time, after a run-up through the end of the record."""
    state = [1.0, 0.0]
    changes = (np.roll(rain, -1) - rain) * interpolate
    for days in (np.arange(len(rain))[-1000:], np.arange(len(rain))):
        state = [state[0], 0.0]
        for day in days:

            def rate(t, z, today=rain[day], change=changes[day]):
                wet = today + t * change
                crowding = 1 + math.exp(z[0])
                return [0.1 * (wet / crowding - 0.25), 0.1 * (wet**1.5 / crowding - 0.25)]

            state = solve_ivp(rate, (0, 1), state, method="DOP853", rtol=1e-11, atol=1e-12, first_step=1).y[:, -1]
    return state[1] / len(rain)


@pytest.mark.parametrize(
    ("days", "interpolate"), [(1095, False), (1095, True), pytest.param(10957, True, marks=pytest.mark.long)]
)
def test_daily_values_agree_with_scipy(days, interpolate, here):
    rain = 0.2 + np.random.default_rng(1).gamma(2, 0.5, days)
    model = Curved(Record(written(here / "rain.csv", rain), "rain", interpolate=interpolate))
    result = adaptive.invade(model, {"x": 1.5}, resident={"x": 1}, starts=2)
    assert (result.attractors[0].kind, result.attractors[0].period) == ("cycle", days)
    assert abs(result[0].exponent - by_scipy(rain, interpolate)) < 2 * result[0].stderr + 1e-10 < 2e-8


def test_the_integrator_is_told_of_a_single_wet_day(here):
    rain = np.where(np.arange(3652) == 1234, 1000.0, 1.0)
    model = Pasture(Record(written(here / "rain.csv", rain), "rain"))
    (invasion,) = adaptive.invade(model, {"x": 1}, resident="none", starts=1)
    assert invasion.exponent == pytest.approx(0.1 * (rain.mean() - 0.25), abs=1e-12)


def test_the_unit_of_time_only_rescales(here):
    model = Pasture(Record(written(here / "rain.csv", [1.0, 3.0, 2.0, 6.0], days=7), "rain", unit="week"))
    result = adaptive.invade(model, {"x": 1}, resident="none", starts=1)
    assert (result.attractors[0].period, result[0].exponent) == (4, pytest.approx(0.275))


@dataclass(frozen=True)
class Seeds(Map):
    record: Record
    actions = {"g": (0.05, 1.0)}

    def growth(self, action, c):
        return 0.9 * (1 - action.g) + action.g * c.rain / (1 + c.N)


YIELDS = [6.0, 0.5, 3.0, 0.1, 9.0]


def test_a_map_takes_a_row_a_step(here):
    model = Seeds(Record(yearly(here / "yield.csv", YIELDS), "rain"))
    expected = [0.1]
    for t in range(12):
        expected.append(expected[-1] * (0.45 + 0.5 * YIELDS[t % 5] / (1 + expected[-1])))
    assert adaptive.simulate(model, 12, resident={"g": 0.5}).states["N"] == pytest.approx(expected)
    assert adaptive.attractors(model)[0].period == 5


def test_years_are_drawn_as_noise(here):
    model = Seeds(Record(yearly(here / "yield.csv", YIELDS), "rain", resample=True))
    result = adaptive.invade(model, {"g": 0.5}, resident="none", starts=1)
    assert result.attractors[0].kind == "stochastic"
    assert abs(result[0].exponent - np.log(0.45 + 0.5 * np.array(YIELDS)).mean()) < 3 * result[0].stderr < 0.05


@pytest.mark.parametrize("base", [Map, Flow])
def test_a_year_that_is_drawn_stays_whole(base, here):
    rain = np.repeat([1.0, 2.0, 3.0], 365) + np.tile(np.arange(365) / 1000, 3)

    is_map = base is Map

    class Gauge(base):
        record = Record(written(here / "rain.csv", rain), "rain", resample=True)

        def growth(self, action, c):
            return math.exp(c.rain / 1000) if is_map else c.rain / 1000

    daily = {} if is_map else {"samples": 20 * 365 + 1}
    series = adaptive.simulate(Gauge(), 20 * 365, **daily)
    seen = (1000 * np.diff(np.log(series.states["N"]))).reshape(20, 365) - np.arange(365) / 1000
    assert np.ptp(seen, axis=1).max() < 1e-6
    assert set(seen[:, 0].round(6)) == {1.0, 2.0, 3.0}


def test_a_pulse_and_a_strategy_can_read_the_record(here):
    class Grazed(Flow):
        record = Record(yearly(here / "rain.csv", YIELDS), "rain", unit="year")
        actions = {"x": (0.0, 10.0)}
        pulses = (0.0, 2.0, 5.0)

        def cues(self, c):
            return dict(rain=c.rain)

        def growth(self, action, c):
            return action.x - c.N

        def pulse_growth(self, action, c):
            return c.rain

    (invasion,) = adaptive.invade(Grazed(), lambda rain: rain, resident="none", starts=1)
    assert invasion.exponent == pytest.approx(np.mean(YIELDS) + math.log(6 * 3 * 9) / 5)


MODEL = """
from adaptive import Map, Record

class Seeds(Map):
    record = Record("data/yield.csv", "rain", fill=True)
    actions = {"g": (0.05, 1.0)}

    def growth(self, action, c):
        return 0.9 * (1 - action.g) + action.g * c.rain / (1 + c.N)
"""


def test_the_record_is_saved_with_the_result(cli, here):
    (here / "study" / "data").mkdir(parents=True)
    (here / "study" / "seeds.py").write_text(MODEL)
    source = yearly(here / "study" / "data" / "yield.csv", [6.0, "NA", 3.0])
    ask = ("--mutant", "g=0.9", "--json", "--format", "png")
    first = json.loads(cli("invade", "study/seeds.py", "--out", "saved", *ask).stdout)
    assert "1991" in " ".join(first["notes"])
    assert adaptive.load("saved").record["rain"].tolist() == [6.0, 6.0, 3.0]
    assert (here / "saved" / "record.csv").read_text().count("\n") == 4
    source.unlink()
    assert json.loads(cli("invade", "saved", *ask).stdout)["invasions"] == first["invasions"]


def test_a_checkpoint_is_not_reused_for_another_record(here):
    def plot(last, **options):
        model = Seeds(Record(yearly(here / "yield.csv", [*YIELDS, last]), "rain"))
        return adaptive.pip(model, grid=4, starts=1, **options).exponent

    first = plot(1.0, checkpoint=here / "kept")
    assert np.array_equal(plot(2.0, checkpoint=here / "kept"), plot(2.0), equal_nan=True)
    assert not np.array_equal(first, plot(2.0), equal_nan=True)


def test_mistakes_are_named(here):
    record = Record(written(here / "rain.csv", np.ones(500)), "rain")

    def model(base=Flow, **members):
        return type("Mine", (base,), {"growth": lambda self, action, c: 1 - c.N} | members)()

    with pytest.raises(ModelError, match="only if it is called `record`"):
        adaptive.attractors(model(weather=record))
    with pytest.raises(ModelError, match="makes its season 500, not 365"):
        adaptive.attractors(model(record=record, season=365))
    with pytest.raises(ModelError, match="uses the name 'rain' for two things"):
        adaptive.attractors(model(record=record, density="rain"))
    assert "covers 1.37 years" in adaptive.simulate(model(record=record), 1).notes[0]
    (here / "census.csv").write_text("date,rain\n2001-01-01,1\n2001-01-09,2\n2001-01-12,3\n2001-01-22,1\n")
    with pytest.raises(ModelError, match="uneven dates"):
        adaptive.attractors(model(Map, record=Record(here / "census.csv", "rain")))
