"""Check the values of a variable, in the one pass that also surveys them."""

import numpy as np

from xtvd._blocks.survey import Survey, survey
from xtvd._cf.missing_codes import HUGE, looks_like_code
from xtvd._errors import InputError, notify
from xtvd._labels.frame import Frame
from xtvd._labels.wording import counted, listing, moment

_LARGEST, _SMALLEST = 1e36, 1e-36  # of a variable's largest magnitude, to keep the sums in range


def inspect(frame: Frame, name: str, quiet: bool = False, allow_empty: bool = False) -> Survey:
    """Survey a variable, and refuse values that cannot be fitted. `quiet` drops the notices."""
    found = survey(frame.matrix(name))
    if not found.count.any():
        if allow_empty:
            return found
        where = "" if frame.wanted is None else " inside the mask"
        raise InputError(
            f"{name!r} has no observed value{where}: all are missing. Check the selection and any "
            "`valid_range`, or leave it out of `variables`."
        )
    if (infinite := np.flatnonzero(np.isinf(found.minimum) | np.isinf(found.maximum))).size:
        site = int(infinite[0])
        row = np.isinf(np.asarray(frame.matrix(name)[:, site])).argmax()
        when = moment(frame.stamps.data[row])
        raise InputError(
            f"{name!r} is infinite for {frame.sites.mention(site)} at {when}. "
            f"Mark such values as missing: ds[{name!r}].where(np.isfinite(ds[{name!r}]))."
        )
    _check_codes(frame, name, found, quiet)
    size = np.nanmax(np.abs([found.minimum, found.maximum]))
    if size > _LARGEST or 0 < size < _SMALLEST:
        raise InputError(
            f"The largest magnitude of {name!r} is {size:.3g}, and xtvd works from {_SMALLEST:g} "
            f"to {_LARGEST:g}. Give it other units."
        )
    empty = found.count == 0 if frame.wanted is None else (found.count == 0) & frame.wanted
    if empty.any() and not quiet and not frame.sites.is_grid:
        notify(
            f"{name!r} has no value at {counted(int(empty.sum()), 'station')}, which will stay "
            f"missing without fill_empty=True: {listing(frame.sites.labels[empty], 20)}."
        )
    return found


def _check_codes(frame: Frame, name: str, found: Survey, quiet: bool) -> None:
    """Look for a well-known code at the end of a site's range, far from all other values."""
    ends = np.stack([found.minimum, found.above_minimum, found.below_maximum, found.maximum])
    suspect = looks_like_code(ends)
    ordinary = ends[~suspect & ~np.isnan(ends)]
    if not suspect.any() or ordinary.size == 0:
        return
    low, high = ordinary.min(), ordinary.max()
    values = np.unique(ends[suspect])
    distance = np.maximum(low - values, values - high)
    # Far for the data's spread, and for the code's own size, which spares 999.0 hPa.
    far = (distance > (high - low) / 2) & (distance > np.abs(values) / 3)
    far |= (values < 0) & (low >= 0)
    if not far.any():
        return
    # A large positive value may be a flood or a cloudburst, so that is left to the user.
    certain = far & (distance > 2 * (high - low)) & ((values < 0) | (values >= HUGE))
    codes = [float(f"{value:.7g}") for value in values[far]]
    quoted = " and ".join(f"{code:.10g}" for code in codes)
    site = int(np.isin(ends, values[far]).any(axis=0).argmax())
    message = (
        f"{name!r} holds {quoted} (first at {frame.sites.mention(site)}), far from its other "
        f"values, {low:.6g} to {high:.6g}. That looks like a code for missing data. If so, "
        f"declare it: ds[{name!r}].attrs['missing_value'] = {codes if len(codes) > 1 else quoted}."
    )
    if certain.any():
        raise InputError(message)
    if not quiet:
        notify(message)
