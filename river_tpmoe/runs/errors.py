"""Why a run cannot go on. Each message is one line, fit to show to the user."""

from river_tpmoe.files.errors import BadChoice as BadChoice
from river_tpmoe.files.errors import BadInput as BadInput
from river_tpmoe.files.errors import BadState as BadState
from river_tpmoe.files.errors import Unavailable as Unavailable
from river_tpmoe.files.errors import explaining_os_errors as explaining_os_errors
