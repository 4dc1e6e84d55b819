"""The order of the stages. Read `fit.py` and `fill.py` first: all else here serves those two.

For a fit:
    options, settings                   what was asked for, and the defaults that the data decide
    preparing, transforms, covariates   from the variables to the model's columns
    planning, layout, memory, positions the regions, and their sizes
    running, progress, notices          the jobs, here or on a cluster, and their checkpoint
    problem, screening, selection       the steps of one region's fit
    variable, stages/                   the stages that follow, one variable at a time
    group, results                      what a fit keeps

For a fill:
    new_record, empty_sites             a fit made ready for the record at hand
    applying, task                      `fill_window` over all windows, and the limits on gaps
    blending, outputs                   the steps before and after a variable's stages
    predict                             places outside the record
"""
