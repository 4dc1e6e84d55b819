"""The commands. Each takes the flags that were given, and returns its closing lines."""

import itertools
import os
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path
from typing import Any

import xarray as xr

from xtvd._blocks.chunks import is_lazy
from xtvd._cli.arguments import AGGREGATE, CLUSTER, FILL, FIT, FLAGS, READING, Options
from xtvd._cli.files import check_places, open_result, opened, staged
from xtvd._errors import InputError
from xtvd._io import check_output, input_files, write
from xtvd._io.atomic import require_suffix
from xtvd._io.netcdf import errors_named, open_store
from xtvd._io.samples import open_sample
from xtvd._labels import tidy
from xtvd._labels.periods import find_periods
from xtvd._labels.wording import counted, listing
from xtvd._model import homogenising
from xtvd._model.model import Model, load
from xtvd._pipeline.options import AggregateOptions, FillOptions, FitOptions
from xtvd._report.page import SUFFIXES as _PAGES
from xtvd._report.page import write_page
from xtvd._report.summary import as_text, summarise

Given = dict[str, Any]

_ARRAYS = (".nc", ".nc4", ".zarr")
_OUTPUTS = ("output", "report", "save_model", "breaks")


def fill(given: Given) -> str:
    """Fit the inputs, or take a saved model, and write the fill, its aggregate or members."""
    fitting, filling, output = _only(given, FIT), _only(given, FILL), given["output"]
    options = FitOptions.among(fitting)
    asked = FillOptions.among(filling)
    _check_combination(given)
    aggregating = _only(given, AGGREGATE) | filling | {"freq": given.get("aggregate", "")}
    AggregateOptions.among(aggregating)
    files = input_files(given["inputs"])
    _check_outputs(given, files)
    model = load(given["model"]) if "model" in given else None
    asked.require_fit(options if model is None else model._options)
    if model is not None:
        options = _options_to_read_for(model, options)
    with _cluster(given), opened(files, options, _reading(given), output) as ds:
        if model is None:
            _check_before_fit(given, ds, options)
            model = ds.tvd.fit(**fitting)
        elif "variables" in given:
            ds = ds.drop_vars(set(model.variables) - set(given["variables"]), errors="ignore")
        if "save_model" in given:
            model.save(given["save_model"])  # first, so that a full disk does not cost the fit
        if "members" in given:
            write(model.sample(ds, given["members"], seed=options.seed, **filling), output)
            summary = f"{model!r}\nDrew {counted(given['members'], 'member')}."
        elif "aggregate" in given:
            periods = model.aggregate(ds, seed=options.seed, **aggregating)
            _write_once(periods, output)
            summary = f"{model!r}\n{_statistics_of(periods, model)}"
        else:
            summary = _deliver(model.reconstruct(ds, **filling), output, given.get("report"))
    return f"{summary}\n{_written(given)}"


def homogenize(given: Given) -> str:
    """Adjust the inputs for their breaks, and write their fill or its members."""
    fitting, filling, output = FitOptions.among(given), FillOptions.among(given), given["output"]
    _check_combination(given)
    files = input_files(given["inputs"])
    require_suffix(given.get("breaks"), "the breaks", ".csv", ".parquet", *_ARRAYS)
    _check_outputs(given, files)
    with _cluster(given), opened(files, fitting, _reading(given), output) as ds:
        asked = given.get("known"), given.get("members")
        result, model, searched = homogenising.homogenize(ds, fitting, filling, *asked)
        if "save_model" in given:
            model.save(given["save_model"])
        if "members" in given:
            write(result, output)
            summary = f"{model!r}\nDrew {counted(given['members'], 'member')}."
        else:
            summary = _deliver(result, output, given.get("report"))
    table = searched.table()
    if "breaks" in given:
        write(table[list(table.data_vars)], given["breaks"])
    likely = counted(int((table["probability"] > 0.5).sum()), "break")
    return f"{summary}\nFound {likely} with a probability over 0.5.\n{_written(given)}"


def validate(given: Given) -> str:
    """Score fills of withheld values."""
    from xtvd._validation.table import as_table

    fitting, output = _only(given, FIT), given.get("output")
    options, files = FitOptions.among(fitting), input_files(given["inputs"])
    require_suffix(output, "the scores", *_ARRAYS)
    _check_outputs(given, files)
    with _cluster(given), opened(files, options, _reading(given), output) as ds:
        scores = ds.tvd.cross_validate(**fitting)
    if output is None:
        return as_table(scores)
    write(scores, output)
    return f"{as_table(scores)}\n{_written(given)}"


def report(given: Given) -> str:
    """Write the page about a filled file."""
    output, scores = given["output"], None
    require_suffix(output, "the report", *_PAGES)
    check_places([output], [given[key] for key in ("filled", "validation") if key in given])
    if (path := given.get("validation")) is not None:
        with open_result(path, "xtvd validate") as ds, errors_named(path):
            scores = ds.load()
    with open_result(given["filled"], "xtvd fill") as filled:
        write_page(output, filled, scores)
    return _written(given)


def demo(given: Given) -> str:
    """Fill the Colorado sample's maximum temperatures."""
    names = (f"xtvd-demo{f'-{n}' * (n > 1)}.nc" for n in itertools.count(1))
    given.setdefault("output", next(name for name in names if not os.path.lexists(name)))
    for key in ("output", "report"):
        if key in given and os.path.lexists(Path(given[key]).expanduser()):
            raise InputError(f"{given[key]} exists, and the demo overwrites nothing. Rename one.")
    _check_outputs(given, [])
    ds = open_sample("colorado").drop_vars(["tasmin", "pr"])
    filled = ds.tvd.reconstruct(dynamics="constant", progress=given.get("progress"))
    summary = _deliver(filled, given["output"], given.get("report"))
    return f"{summary}\n{_written(given)}"


def _only(given: Given, options: Options) -> Given:
    return {name: value for name, value in given.items() if name in options}


def _reading(given: Given) -> Given:
    return _only(given, READING) | {"progress": given.get("progress")}


def _cluster(given: Given) -> AbstractContextManager[Any]:
    if not _only(given, CLUSTER):
        return nullcontext()
    from xtvd._blocks.cluster import cluster

    return cluster(given.get("workers"), given.get("memory_limit"), given.get("scheduler"))


def _check_combination(given: Given) -> None:
    """Refuse flags that would be ignored."""
    draws = "members" in given or "aggregate" in given
    idle: dict[str, set[str]] = {
        "model": set(FIT) - {"variables", "progress", *["seed"] * draws},
        "members": {*FILL, "report"} - {"max_gap", "extrapolate"},
        "aggregate": {*FILL, "report", "members"} - {"max_gap", "extrapolate", "quantiles"},
    }
    if "aggregate" not in given and (alone := [FLAGS[name] for name in _only(given, AGGREGATE)]):
        raise InputError(f"{', '.join(alone)} can only be used with --aggregate. Add that.")
    for flag, others in idle.items():
        if flag in given and (clash := [FLAGS[name] for name in given if name in others]):
            raise InputError(f"{FLAGS[flag]} cannot be used with {', '.join(clash)}. Drop one.")
    if "members" in given:
        require_suffix(given["output"], "members", *_ARRAYS)
        if given["members"] < 1:
            raise InputError(f"--members must be at least 1, not {given['members']}.")


def _check_before_fit(given: Given, ds: xr.Dataset, options: FitOptions) -> None:
    """Refuse the flags that do not suit this record now, and not after a long fit."""
    if given.get("max_gap") is None and "aggregate" not in given:
        return
    frame = tidy(ds, options.dims, options.variables, options.mask, options.covariates)
    if given.get("max_gap") is not None:
        frame.time_axis.steps(given["max_gap"])
    if "aggregate" in given:
        AggregateOptions(how=given.get("how")).require_variables(frame.variables)
        find_periods(frame, given["aggregate"])


def _check_outputs(given: Given, files: list[Path]) -> None:
    kept = [*files, *(input_files(given["stations"]) if "stations" in given else [])]
    kept += [Path(given[key]) for key in ("model", "known") if key in given]
    check_places([given.get(key) for key in _OUTPUTS], kept)
    if "checkpoint" in given:
        named = [given[key] for key in _OUTPUTS if key in given]
        if os.path.realpath(given["checkpoint"]) in map(os.path.realpath, [*kept, *named]):
            raise InputError("--checkpoint names an input or an output. Give it its own name.")
    if "output" in given:
        check_output(given["output"])
    require_suffix(given.get("report"), "the report", *_PAGES)


def _options_to_read_for(model: Model, given: FitOptions) -> FitOptions:
    if unknown := [name for name in given.variables or () if name not in model.variables]:
        raise InputError(
            f"The model has no variable {listing(unknown)}. Choose from {listing(model.variables)}."
        )
    saved = model._options
    return FitOptions(
        dims=saved.dims,
        # A wide table takes the name of its one variable from here.
        variables=given.variables or (model.variables if len(model.variables) == 1 else None),
        covariates=saved.covariates,
        mask=saved.mask,
        seed=given.seed,
    )


def _deliver(filled: xr.Dataset, output: str, page: str | None) -> str:
    """Write a fill and its page, and return its summary. A lazy fill is computed only once."""
    with ExitStack() as stack:
        if not is_lazy(filled):
            write(filled, output)
        elif Path(output).suffix.lower() in _ARRAYS:
            write(filled, output)
            filled = stack.enter_context(open_store(Path(output).expanduser()))
        else:
            filled = stack.enter_context(open_store(stack.enter_context(staged(filled, output))))
            write(filled, output)
        if page is not None:
            write_page(page, filled)
        return as_text(summarise(filled))


def _write_once(ds: xr.Dataset, output: str) -> None:
    """Write a Dataset. A table's writer would compute a lazy one again for each column."""
    if not is_lazy(ds) or Path(output).suffix.lower() in _ARRAYS:
        write(ds, output)
        return
    with staged(ds, output) as path, open_store(path) as computed:
        write(computed, output)


def _statistics_of(periods: xr.Dataset, model: Model) -> str:
    """What was taken of each variable, since the default depends on its name and its units."""
    taken = {n: periods[n].cell_methods.split()[-1] for n in model.variables if n in periods}
    return "\n".join(f"{name}: the {method} of each period." for name, method in taken.items())


def _written(given: Given) -> str:
    paths = [given[key] for key in _OUTPUTS if key in given]
    return "\n".join(f"Wrote {Path(path).expanduser().absolute()}" for path in paths)
