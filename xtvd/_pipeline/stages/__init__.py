"""How each stage that follows the regions is fitted: a `FitStage` in each file.

The mathematics is in the stage's folder of `_core`. These files hand it the data that it needs.
"""
