"""What the fork server loads once, for every instance that it starts."""

import gc
import importlib
import warnings

with warnings.catch_warnings(record=True):
    for name in "pytest", "river_tpmoe.cli.kafka_errors", "river_tpmoe.kafka.service":
        importlib.import_module(name)
    importlib.import_module("river_tpmoe.compilation").compile_all()
gc.freeze()
