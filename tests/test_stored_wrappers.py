"""The changelog's step rescues River's wrappers that were pickled under River 0.27."""

import json
import zipfile

import pytest

from tests import stored
from tests.stored import record_wrappers as record

ARCHIVE = stored.FOLDER / "v3-wrappers.zip"
EXPECTED = json.loads(zipfile.Path(ARCHIVE, "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_it_goes_on_as_well_as_it_did(name):
    model = stored.unpickle(zipfile.Path(ARCHIVE, f"{name}.pickle").read_bytes())
    assert record.mse(model) < stored.MSE_ALLOWANCE * EXPECTED[name]
