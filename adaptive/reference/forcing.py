"""What drives a model from outside at each moment: the time within the season, noise, and a record.

The values of these at one moment are called the drivers.
"""

from adaptive.core.arrays import Array
from adaptive.core.model.forcing import RECORD_YEAR
from adaptive.core.model.spec import ModelSpec

_STREAM = 7_000_001
"""The index of the reference method's random stream. No analysis uses it, so a check's noise is independent."""


class Forcing:
    """A model's outside drivers for up to `count` steps of a map, or seasons of a flow."""

    def __init__(self, spec: ModelSpec, seed: int, count: int) -> None:
        self._spec = spec
        self._noise: dict[str, Array] = spec.draw((seed, _STREAM), count) if spec.noise else {}

    def at(self, draw: int, time: float) -> dict[str, float]:
        """Return the drivers at a `time` within the season. `draw` counts a map's steps or a flow's seasons."""
        spec = self._spec
        drivers = {name: float(values[draw]) for name, values in self._noise.items()}
        if spec.resampled and not spec.continuous:  # The year that was drawn at a season's first step lasts to its end.
            drivers[RECORD_YEAR] = float(self._noise[RECORD_YEAR][draw - int(time)])
        if spec.forcing:
            drivers |= self._recorded(time, drivers.get(RECORD_YEAR, 0.0))
        if spec.season is not None:
            drivers["time"] = time
        return drivers

    def _recorded(self, time: float, year: float) -> dict[str, float]:
        """Return the record's values at a time within one of its years. The season's end has its last values."""
        forcing = self._spec.forcing
        assert forcing is not None
        values = forcing.record._values
        moment = year * forcing.season + time
        side = "left" if time >= forcing.season else "right"
        row = max(int(forcing.times.searchsorted(moment, side)) - 1, 0)  # type: ignore[call-overload]
        now = values[row]
        if forcing.interpolate:
            end = forcing.times[row + 1] if row + 1 < len(values) else forcing.length
            share = (moment - forcing.times[row]) / (end - forcing.times[row])
            now = now + share * (values[(row + 1) % len(values)] - now)
        return dict(zip(forcing.names, now.tolist(), strict=True))
