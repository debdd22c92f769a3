"""A selection's result is built without its constructor, and must be the same as if it were not."""

import dataclasses

import numpy as np
import pytest

import simsel

MODEL = simsel.models.Normal([0.0, 1.0, 3.0])
JOB = {"delta": 1.0, "maximize": True, "rng": 1}


@pytest.mark.parametrize(
    "select",
    [
        lambda: simsel.select_best(MODEL, **JOB),
        lambda: simsel.select_best(MODEL, method="envelope", top=2, **JOB),
        lambda: simsel.select_best(MODEL, max_samples=4, block=1, **JOB),
        lambda: simsel.Selection(3, **JOB).result(),
    ],
    ids=["default", "envelope", "stopped", "not begun"],
)
def test_a_result_has_all_its_fields_and_no_others(select):
    result = select()
    assert vars(result).keys() == {field.name for field in dataclasses.fields(result)}
    assert dataclasses.replace(result) == result
    arrays = [value for value in vars(result).values() if isinstance(value, np.ndarray)]
    assert len(arrays) == 6
    assert not any(array.flags.writeable for array in arrays)
    assert result.dropped is not select().dropped
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.best = 0
