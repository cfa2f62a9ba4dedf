"""The estimate behind the refusal of large fits, against measured peaks. -m slow -s shows the figures."""

import json
import sys

import pytest

from tests.chains import worker


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize(
    ("areas", "model", "draws"), [(1700, "standard", 200), (17_000, "standard", 20), (6000, "extended", 20)]
)
def test_the_estimate_is_above_the_peak_but_not_far(areas, model, draws):
    (output,) = worker.finish(worker.launch("peak_memory", areas, {"model": model, "draws": draws}))
    estimate, peak = json.loads(output.splitlines()[-1])
    print(f"{areas:,} areas, {model}: estimate {estimate / 2**30:.2f} GB, peak {peak / 2**30:.2f} GB")
    assert peak < estimate < 3 * peak
