"""The spatial stage: kriging over position and height. `model.SpatialModel` is the stage itself.

A site's *climate* is its coefficients on the regressors, and its *weather* is the rest of its
values. `climatology` kriges both to places with little or no record, from *donor* sites. `field`
kriges the gaps of a grid in space and time, and `blend` averages that with the model's estimate.
"""
