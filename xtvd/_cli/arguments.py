"""The flags of each command. Their values are checked where Python's are, not here."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from xtvd._version import __version__

Options = dict[str, dict[str, Any]]

_WORDS = {"none": None, "auto": "auto"}


def _value(text: str) -> Any:
    """A number, None or a word, as it would be typed in Python."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return _WORDS.get(text.lower(), text)


def _split(words: list[str]) -> list[str]:
    return [part.strip() for word in words for part in word.split(",") if part.strip()]


def _values(words: list[str]) -> Any:
    """A list, except that "auto" or "none" alone stands for the whole of it."""
    values = [_value(word) for word in _split(words)]
    return values[0] if len(values) == 1 and values[0] in _WORDS.values() else values


def _by_variable(words: list[str]) -> Any:
    """Values as `_values` gives them, or a dict of such if they are named, as in ``pr=0,500``."""
    parts = _split(words)
    if not parts or "=" not in parts[0]:
        return _values(words)
    named: dict[str, list[str]] = {}
    for part in parts:
        name, _, value = part.rpartition("=")
        if name:
            own = named[name] = []
        own.append(value)
    return {name: _values(own) for name, own in named.items()}


def _choice(text: str) -> Any:
    """A name, such as a transform's, or a dict of them from ``pr=cbrt,wind=none``."""
    if "=" not in text:
        return _value(text)
    pairs = (part.rpartition("=") for part in _split([text]))
    return {name: _value(value) for name, _, value in pairs}


def _one(metavar: str, text: str, kind: Callable[[str], Any] = _value) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, "type": kind}


def _several(metavar: str, text: str, read: Callable[[list[str]], Any]) -> dict[str, Any]:
    class Store(argparse.Action):
        """Keeps all the words given to a flag, as `read` converts them."""

        def __call__(self, parser: Any, namespace: Any, words: Any, flag: Any = None) -> None:
            # A flag that is repeated adds to its list.
            typed = vars(namespace).setdefault("typed", {}).setdefault(self.dest, [])
            typed += words
            setattr(namespace, self.dest, read(typed))

    return {"metavar": metavar, "help": text, "nargs": "+", "action": Store}


def _switch(text: str) -> dict[str, Any]:
    return {"help": text, "action": argparse.BooleanOptionalAction}


FIT: Options = {
    "variables": _several("NAME", "the variables to fill (default: all measured ones)", _split),
    "dims": _several("DIM", "time first, then the space dimensions", _split),
    "dynamics": _one("KIND", "auto, varying, constant or switching", str),
    "n_states": _one("D", "the most states (default: auto)"),
    "n_matrices": _one("K", "the most dynamics matrices (default: auto)"),
    "noise": _one("KIND", "one level that is shared, or one for each station", str),
    "seasonal": _several("PERIOD", "auto, none, or periods in steps", _values),
    "neighbours": _one("N", "of each station in the second stage; 0 turns it off"),
    "transform": _one("NAME", "the scale of a skewed variable's fit; or pr=cbrt,...", _choice),
    "bounds": _several(
        "LIMIT", "auto, none, LOW HIGH (either may be none), or pr=LOW,HIGH ...", _by_variable
    ),
    "robust": _switch("find outliers, and keep them out of the fit"),
    "covariates": _several("NAME", "variables that help to explain the others", _split),
    "joint": _switch("fit all the variables together, or each alone (default: the related ones)"),
    "quantities": _one(
        "NAME=QUANTITY", "what variables are, as in RH=pr,DD=wind_direction", _choice
    ),
    "mask": _one("NAME", "a variable that is true where values are wanted", str),
    "regions": _one("N", "auto, a number of regions, or a station coordinate"),
    "max_iter": _one("N", "the most iterations"),
    "tol": _one("GAIN", "stop when the bound gains less for each observed value"),
    "restarts": _one("N", "how many starts are tried"),
    "seed": _one("N", "of every random choice"),
    "checkpoint": _one("PATH", "keep the fit's progress here, and resume from it", str),
    "progress": _switch("show progress (default: on a terminal)"),
}
FILL: Options = {
    "max_gap": _one("LENGTH", "leave longer gaps missing: steps, or a duration such as 10D"),
    "extrapolate": _switch("fill before a station's first value and after its last (the default)"),
    "max_sd": _one("SD", "leave a cell missing if its sd would be larger"),
    "signal": _switch("add the model's noiseless value at every cell"),
    "quantiles": _several("Q", "add these quantiles, between 0 and 1", _values),
    "replace_outliers": _switch("fill the outliers that --robust finds"),
    "fill_empty": _switch("also fill stations that have no value, from their position"),
}
READING: Options = {
    "stations": _one("FILE", "a list of stations with positions", str) | {"action": "append"},
    "dayfirst": _switch("whether 01/02/2024 is 1 February"),
    "columns": _one("KIND", "what a plain table's columns are: stations or variables", str),
    "skip_bad": _switch("leave out files that cannot be read"),
}
CLUSTER: Options = {
    "workers": _one("N", "run on this many local dask workers", int),
    "memory_limit": _one("SIZE", "of each worker, such as 4GB", str),
    "scheduler": _one("ADDRESS", "run on the dask cluster of this scheduler", str),
}
_PRODUCTS: Options = {
    "report": _one("PAGE", "also write an HTML report", str),
    "save_model": _one("FILE", "also save the fitted model", str),
    "model": _one("FILE", "fill with a saved model, and fit nothing", str),
    "members": _one("N", "write N random members instead of the fill", int),
    "aggregate": _one("FREQ", "write each period's mean or sum instead: MS, QS-DEC, YS, ...", str),
}
_BREAKS: Options = {
    "known": _one("TABLE", "the stations' history: a table with columns station and date", str),
    "breaks": _one("TABLE", "also write the list of breaks, as .csv, .parquet or .nc", str),
}
AGGREGATE: Options = {
    "how": _one("NAME", "mean, sum, min or max; or pr=max,... (default: sum amounts)", _choice),
    "min_observed": _one("SHARE", "leave out a period with less than this share observed"),
}

FLAGS = {
    name: "--" + name.replace("_", "-")
    for name in FIT | FILL | AGGREGATE | READING | CLUSTER | _PRODUCTS | _BREAKS
}


class _Parser(argparse.ArgumentParser):
    """An argument parser that keeps no defaults, and reports a mistake in one line."""

    def __init__(self, **settings: Any) -> None:
        # Only the flags that were typed are passed on, so the defaults live in one place.
        super().__init__(argument_default=argparse.SUPPRESS, allow_abbrev=False, **settings)
        # Left alone, argparse takes -1e3 and -5,5 for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        if message.endswith("required: IN"):
            message += " (name the inputs before any flag that takes a list)"
        self.exit(2, f"xtvd: error: {message}. See `{self.prog} --help`.\n")


def parse(argv: Sequence[str] | None) -> tuple[str, dict[str, Any]]:
    """The command, and the values of the flags that were given."""
    given = vars(_parser().parse_args(argv))
    given.pop("typed", None)
    return given.pop("command"), given


def _parser() -> _Parser:
    parser = _Parser(prog="xtvd", description="Fill the gaps in climate records, with error bars.")
    parser.add_argument("--version", action="version", version=f"xtvd {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, usage: str, text: str, output: str, **groups: Options) -> _Parser:
        own = commands.add_parser(
            name, prog=f"xtvd {name}", usage=f"%(prog)s {usage} [options]", help=text
        )
        own.description = f"{text[0].upper()}{text[1:]}."
        own.add_argument("-o", "--output", required="[-o" not in usage, metavar="OUT", help=output)
        own.add_argument("-q", "--quiet", action="store_true", help="print nothing but errors")
        for title, options in groups.items():
            group = own.add_argument_group(title)
            for option, settings in options.items():
                group.add_argument(FLAGS[option], **settings)
        return own

    fill = command(
        "fill",
        "IN... -o OUT",
        "fill the gaps in station files or a grid",
        "a name that ends in .nc, .zarr, .csv or .parquet",
        products=_PRODUCTS,
        fitting=FIT,
        filling=FILL,
        aggregating=AGGREGATE,
        reading=READING,
        dask=CLUSTER,
    )
    homogenize = command(
        "homogenize",
        "IN... -o OUT",
        "adjust stations for their breaks, and fill their gaps",
        "a name that ends in .nc, .zarr, .csv or .parquet",
        breaks=_BREAKS,
        products={name: _PRODUCTS[name] for name in ("report", "save_model", "members")},
        fitting=FIT,
        filling=FILL,
        reading=READING,
        dask=CLUSTER,
    )
    validate = command(
        "validate",
        "IN... [-o OUT]",
        "score fills of withheld values and years, beside simple baselines",
        "keep all the scores, as .nc or .zarr",
        fitting=FIT,
        reading=READING,
        dask=CLUSTER,
    )
    for own in (fill, homogenize, validate):
        own.add_argument("inputs", nargs="+", metavar="IN", help="files, globs, folders, archives")
    report = command("report", "FILLED -o OUT", "describe a fill on one page", "an HTML file")
    report.add_argument("filled", metavar="FILLED", help="the .nc or .zarr output of a fill")
    report.add_argument("--validation", metavar="SCORES", help="the output of `xtvd validate`")
    command(
        "demo",
        "[-o OUT]",
        "fill the sample of Colorado's monthly temperatures",
        "default: a new file, xtvd-demo.nc",
        products={"report": _PRODUCTS["report"]},
    )
    return parser
