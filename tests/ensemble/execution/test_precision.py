import pytest
import xarray as xr
from support import sir

import stochepi


def widths(dataset):
    shares = [point["minor_outbreak_probability"] for point in stochepi.compare(dataset).points]
    return [share["high"] - share["low"] for share in shares]


def test_a_run_goes_on_until_every_interval_is_narrow_enough(tmp_path):
    case = sir(sweep={"beta": [20, 8]}, stop_at_threshold=True, interval_width=0.01)
    result = stochepi.run(case, workers=1)
    assert 0.009 < max(widths(result)) < 0.01  # it stops well short of the worst case
    with stochepi.run(case, workers=2, output=tmp_path / "run.nc") as streamed:
        xr.testing.assert_identical(streamed, result)
    fixed = case.replace(interval_width=None, realizations=result.sizes["realization"])
    xr.testing.assert_equal(stochepi.run(fixed), result)


def test_realizations_is_the_cap():
    with pytest.warns(stochepi.StochepiWarning, match="cap of 2,345"):
        result = stochepi.run(sir(interval_width=0.001, realizations=2345))
    assert result.sizes["realization"] == 2345
