"""The stages of a fit, in order. `fill.py` applies what they learn."""

from xtvd._labels import Frame, Survey
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.physical.learning import groups_of, learn_treatments
from xtvd._pipeline.physical.record import ModelledRecord
from xtvd._pipeline.physical.treatment import Treatment
from xtvd._pipeline.planning import plan_fits
from xtvd._pipeline.preparing import prepare_groups
from xtvd._pipeline.problem import RegionProblem
from xtvd._pipeline.results import FitDiagnostics, GroupFit, RegionFit
from xtvd._pipeline.running import collect_groups, run_regions, run_stage
from xtvd._pipeline.screening import screen_outliers
from xtvd._pipeline.selection import predict_held_out, select_model
from xtvd._pipeline.stages.offsets import fit_amount_offsets, fit_offsets
from xtvd._pipeline.stages.selfcheck import fit_self_check
from xtvd._pipeline.stages.skew import fit_skew_calibration
from xtvd._pipeline.stages.spatial import fit_spatial_model
from xtvd._pipeline.variable import FitStage

# Each is fitted to one variable over the whole network, given the regions and the stages above it.
VARIABLE_STAGES: tuple[FitStage, ...] = (
    fit_offsets,
    fit_spatial_model,
    fit_skew_calibration,
    fit_amount_offsets,
    fit_self_check,
)


def fit_groups(
    given: Frame, surveys: dict[str, Survey], options: FitOptions
) -> tuple[tuple[Treatment, ...], tuple[GroupFit, ...]]:
    """Settle what each variable is, and fit each by itself or with those that it is related to."""
    treatments = learn_treatments(given, surveys, options)
    record = ModelledRecord.of(given, surveys, treatments, options.covariates)
    record.require_values()
    frame, names = record.frame, groups_of(given, surveys, treatments, options)
    groups = prepare_groups(record, names, options)  # transforms, covariates, scaling
    plans = plan_fits(groups, frame, options)  # regions, sizes, memory, checkpoint
    variables = run_regions(fit_region, plans, frame, record.surveys)
    for stage in VARIABLE_STAGES:
        variables = run_stage(stage, variables)
    return treatments, collect_groups(variables)


def fit_region(problem: RegionProblem) -> tuple[RegionFit, FitDiagnostics]:
    """Fit one region's standardised columns. This may run on a worker."""
    # 1. If the fit is robust, find the outliers, and hold them down from here on.
    screening, problem = screen_outliers(problem)
    # 2. Without some held-out cells: start the model, choose its dynamics, calibrate error bars.
    selection = select_model(problem)
    # 3. With all the data: finish the paper's model.
    run = problem.finish(selection.factors, selection.iterations_left)
    held_out = predict_held_out(problem, selection, run)
    states, panels = problem.smooth(run.factors)
    # 4. Regress what the model leaves at each site on its neighbours and on its own lags.
    neighbours = None
    if not selection.drops_neighbours:
        neighbours = problem.fit_neighbours(run.factors, panels, selection.neighbours)

    fit = RegionFit(run.factors, neighbours, selection.calibration, states, *screening)
    return fit, selection.diagnostics(problem, run, held_out)
