import math

import numpy as np
import pytest

from experiments import dispatch
from experiments.dispatch import PLANTS


def audit(plant, schedule):
    """The day's cost, from the model's definition one number at a time. Any breach fails."""
    total = 0.0
    for hour, (powers, demand) in enumerate(zip(schedule, plant.demand, strict=True)):
        losses = sum(p * plant.loss[i][j] * q for i, p in enumerate(powers) for j, q in enumerate(powers))
        assert sum(powers) == pytest.approx(demand + losses, abs=1e-8)
        for unit, (power, (least, most, a, b, c, e, f, ramp)) in enumerate(
            zip(powers, plant.units, strict=True)
        ):
            assert least - 1e-9 <= power <= most + 1e-9
            assert hour == 0 or abs(power - schedule[hour - 1][unit]) <= ramp + 1e-9
            total += a * power * power + b * power + c + abs(e * math.sin(f * (least - power)))
    return total


@pytest.mark.slow
@pytest.mark.parametrize("units", PLANTS)
@pytest.mark.full(but=["5"])
def test_every_hour_of_the_example_is_feasible(units, tmp_path, capsys):
    dispatch.main(["--units", str(units), "--out", str(tmp_path)])
    schedule = np.loadtxt(tmp_path / f"{units}_units.csv", delimiter=",", skiprows=1)
    cost = audit(PLANTS[units], schedule.tolist())
    assert f"cost {cost:,.0f}, every hour is feasible" in capsys.readouterr().out
    assert (tmp_path / f"{units}_units.png").stat().st_size > 10_000

    schedule[3, 0] += 1e-3  # off the balance
    schedule[-1, 1:3] += [200, -200]  # on it, but for losses, and past a limit
    assert {4, 24} <= {*dispatch.broken_hours(PLANTS[units], schedule)}
