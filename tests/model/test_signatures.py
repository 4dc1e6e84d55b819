"""The public methods show their keywords, and their defaults are those of the options."""

import inspect
import re

import pytest
from small_problems import QUICK

import xtvd
from xtvd._accessor import TvdAccessor
from xtvd._pipeline.options import EnsembleOptions, FillOptions, FitOptions

METHODS = {
    TvdAccessor.fit: [FitOptions],
    TvdAccessor.cross_validate: [FitOptions],
    TvdAccessor.reconstruct: [FitOptions, FillOptions],
    TvdAccessor.breaks: [FitOptions],
    TvdAccessor.homogenize: [FitOptions, FillOptions],
    xtvd.Model.reconstruct: [FillOptions],
    xtvd.Model.sample: [],
    xtvd.Model.aggregate: [EnsembleOptions],
    xtvd.Model.propagate: [EnsembleOptions],
    TvdAccessor.aggregate: [EnsembleOptions],
}
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__qualname__)


@each_method
def test_the_defaults_are_those_of_the_options(method):
    parameters = inspect.signature(method).parameters
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    for options in METHODS[method] or [FillOptions]:
        assert options.among(defaults) == options()
    assert {name for options in METHODS[method] for name in options.names()} <= set(parameters)


@each_method
def test_every_keyword_is_typed_and_documented(method):
    _, *parameters = inspect.signature(method).parameters.values()
    text = inspect.getdoc(method)
    listed = re.findall(r"^([\w, ]+) : ", text.partition("\nReturns\n")[0], re.MULTILINE)
    assert set(", ".join(listed).split(", ")) == {parameter.name for parameter in parameters}
    assert all(parameter.annotation is not parameter.empty for parameter in parameters)
    assert "\nReturns\n" in text
    assert ">>> " in text


@each_method
def test_an_unknown_keyword_is_an_input_error(method):
    with pytest.raises(xtvd.InputError, match="no option 'colour'"):
        method(None, colour="red")


def test_an_option_of_the_fit_refits_even_at_its_default(gappy):
    ds = gappy.isel(time=slice(60), station=slice(4))
    ds.tvd.fit(n_states=1, **QUICK)
    assert "; 1 states" in ds.tvd.reconstruct().tas.attrs["xtvd_fit"]
    assert "; 1 states" not in ds.tvd.reconstruct(seed=0).tas.attrs["xtvd_fit"]
