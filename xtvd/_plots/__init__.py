"""Pictures of Datasets. matplotlib and cartopy are imported when the first picture is drawn."""

from xtvd._plots.dataset_plots import DatasetPlots
from xtvd._plots.model_plots import ModelPlots

__all__ = ["DatasetPlots", "ModelPlots"]
