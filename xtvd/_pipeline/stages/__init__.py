"""How each stage that follows the regions is fitted: a `FitStage` in each file.

The mathematics is in the stage's folder of `_core`. These files hand it the data that it needs.
"""

from xtvd._pipeline.stages.selfcheck import fit_self_check
from xtvd._pipeline.stages.skew import fit_skew_calibration
from xtvd._pipeline.stages.spatial import fit_spatial_model

__all__ = ["fit_self_check", "fit_skew_calibration", "fit_spatial_model"]
