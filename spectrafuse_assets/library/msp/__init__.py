"""The MSP library of a partition, in the layout that the format fixes."""

from spectrafuse_assets.library.msp.checks import check_msp, spot_check_msp
from spectrafuse_assets.library.msp.text import msp_ids
from spectrafuse_assets.library.msp.writer import PreviousMsp, write_msp

__all__ = ["PreviousMsp", "check_msp", "msp_ids", "spot_check_msp", "write_msp"]
