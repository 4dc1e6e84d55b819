"""The order of the stages. Read `fit.py` and `fill.py` first: all else here serves those two.

options, settings      what the user asked for, and the defaults that depend on the data
preparing, planning    all that is settled before a fit starts
running, progress      the jobs of a fit, on a cluster or here, with its checkpoint
region, screening, selection     the steps of one region's fit
variable, stages/      the stages that follow, one variable at a time
group, results         what a fit keeps
applying, blending, outputs, predict     the steps of a fill
"""
