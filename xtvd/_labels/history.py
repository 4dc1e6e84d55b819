"""Places the changes that the stations' histories document among a record's steps and sites."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from xtvd._cf.stations import NAME, label_text
from xtvd._core.arrays import Ints
from xtvd._errors import InputError, notify
from xtvd._labels.frame import Frame
from xtvd._labels.stamps import TimeEncoding, read_stamps
from xtvd._labels.wording import counted, listing

_MONTH = 30.44 * 86400e6  # in microseconds


@dataclass(frozen=True)
class StationHistory:
    """K documented changes. A change with an empty variable concerns them all."""

    stations: list[str]
    variables: list[str]
    times: Ints  # (K,): Gregorian, in microseconds since 1970

    def placed(self, frame: Frame) -> dict[str, tuple[Ints, Ints]]:
        """For each variable, the first step after each change within the record, and its site."""
        if not self.stations:
            return dict.fromkeys(frame.variables, (np.zeros(0, int), np.zeros(0, int)))
        steps, sites = self._steps(frame), self._sites(frame)
        inside = (steps > 0) & (steps < frame.time_axis.size) & (sites >= 0)
        if not inside.any():
            notify("No date of `known` lies within the record, so it has no effect.")
        if unknown := sorted({*self.variables} - {"", *map(str, frame.dataset.variables)}):
            notify(f"`known` has rows for {listing(unknown)}, which the data do not hold.")
        rows = {name: inside & np.isin(self.variables, ["", name]) for name in frame.variables}
        return {name: (steps[own], sites[own]) for name, own in rows.items()}

    def _steps(self, frame: Frame) -> Ints:
        axis, gregorian = frame.time_axis, TimeEncoding(np.dtype(np.int64))
        stamps, encodings = read_stamps(str(axis.times.name), frame.stamps)
        if (own := next((one for one in encodings if one.has_months), None)) is None:
            raise InputError(f"{axis.times.name!r} holds no dates, so `known` has no meaning.")
        months = gregorian.months(self.times)
        within = self.times - gregorian.month_starts(months)
        if axis.unit == "months":
            nearest = np.rint((months + within / _MONTH) / axis.step)
            return (nearest - np.floor(axis.ticks[0] + 1e-6)).astype(int)
        return np.searchsorted(own.numbers(stamps), own.month_starts(months) + within)

    def _sites(self, frame: Frame) -> Ints:
        """Each change's site, by its id or else its name; -1 if there is no such one."""
        coords, columns = frame.sites.coords, [frame.sites.labels]
        names = [str(name) for name in coords.variables if NAME.name in str(name).lower()]
        columns += [frame.site_values(name) for name in names if coords[name].ndim]
        found = np.full(len(self.stations), -1)
        for spelling in (str, _loosely):
            for column in columns:
                sites = defaultdict(list)
                for site, label in enumerate(column):
                    sites[spelling(label_text(label))].append(site)
                for row in np.flatnonzero(found < 0):
                    if len(matches := sites[spelling(self.stations[row])]) == 1:
                        found[row] = matches[0]
        if unknown := list(dict.fromkeys(np.array(self.stations)[found < 0].tolist())):
            problem = f"`known` names {counted(len(unknown), 'station')} that the data do not hold"
            if (found < 0).all():
                ids = listing(frame.sites.labels, 3)
                raise InputError(f"{problem}: {listing(unknown)}. Use ids such as {ids}.")
            notify(f"{problem}, whose dates are ignored: {listing(unknown)}.")
        return found


def _loosely(label: str) -> str:
    """Spreadsheets drop an id's leading zeros, or give it decimals."""
    return label.casefold().lstrip("0").removesuffix(".0")
