"""Where the UI's links to the explorer and the report point."""

import os

from spectrafuse_assets.settings import REPORT_URL_VARIABLE
from spectrafuse_assets.web import addresses

EXPLORER_URL_VARIABLE = "SPECTRAFUSE_EXPLORER_URL"
# Where `ui`, `explore` and the deployment serve it, so that links of a run without them work later.
_USUAL_URL = "http://127.0.0.1:3001"


def explorer_url(page: str = addresses.EXPLORER) -> str:
    return (os.environ.get(EXPLORER_URL_VARIABLE) or _USUAL_URL).rstrip("/") + page


def report_url() -> str:
    return os.environ.get(REPORT_URL_VARIABLE) or explorer_url(addresses.REPORT)
