"""Find the regular axis that a set of time stamps lies on, or say why there is none."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._cf.time import DAY, GREGORIAN_YEAR, HOUR, MINUTE, SECOND, TIME_UNITS
from xtvd._errors import InputError
from xtvd._labels.stamps import TimeEncoding
from xtvd._labels.wording import counted
from xtvd._labels.year_parts import YEAR_PARTS, YearParts, nearest, part_holding

TOLERANCE = 0.2  # the part of a step by which a stamp may be off
_SINGLE_STEPS = 0.15  # a step must be this common, or one odd stamp would halve it
_MOST_STEPS_A_STAMP = 50
_FEWEST_TO_SNAP = 12  # fewer stamps may lie near the parts of a year by chance
_ROUND_STEPS = np.array(
    [n * unit for unit in (SECOND, MINUTE) for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [n * HOUR for n in (1, 2, 3, 4, 6, 8, 12, 24)]
)


@dataclass(frozen=True)
class RegularSteps:
    """A time axis of N regular steps, and the step that each of the given stamps falls on."""

    encoding: TimeEncoding
    step: Any  # in the encoding's numbers, or in months
    marks: np.ndarray  # (N,) the encoding's number for each step
    slots: np.ndarray  # (distinct stamps,) the step of each, in order of time
    first_month: int | None = None  # None unless the steps are whole months
    exact: bool = False  # whether the rule gave every stamp just as it came
    parts: YearParts | None = None  # for dekads and the like, whose `step` is the usual one


def find_regular_steps(
    name: str, stamps: Any, encodings: list[TimeEncoding]
) -> tuple[RegularSteps, np.ndarray, int]:
    """The regular axis, the step of each stamp as given, and how many stamps were off it."""
    even: list[RegularSteps] = []
    uneven: list[RegularSteps] = []
    for encoding in encodings:
        numbers = np.unique(encoding.numbers(stamps))
        if numbers.size < 2:
            raise InputError(
                f"{name!r} has only one time, {encoding.show(numbers[0])}. Give at least two steps."
            )
        _refuse_strays(name, numbers, encoding)
        even += filter(None, (_by_months(numbers, encoding), _by_fixed_steps(numbers, encoding)))
        uneven += filter(None, (by_parts(numbers, encoding, p) for p in YEAR_PARTS.values()))
    if not even and not uneven:
        raise _irregular(name, np.unique(encodings[0].numbers(stamps)), encodings[0])
    # Even steps win a tie: pentads are steps of 5 days until they meet a leap day.
    found = [max(even, key=_merit), *uneven] if even else uneven
    regular = min(found, key=lambda one: _misfit(one, stamps)) if uneven else found[0]
    numbers, rows = np.unique(regular.encoding.numbers(stamps), return_inverse=True)
    return regular, regular.slots[rows], int(np.sum(regular.marks[regular.slots] != numbers))


def _misfit(regular: RegularSteps, stamps: Any) -> tuple[float, int]:
    """How far the stamps must move in all, and then how many steps the axis needs."""
    numbers = np.unique(regular.encoding.numbers(stamps))
    moves = np.abs(regular.marks[regular.slots] - numbers).sum(dtype=float)
    # Stamps that scatter about even steps may lie a little nearer to the parts by chance.
    return moves * (2 if regular.parts else 1), regular.marks.size


def _merit(regular: RegularSteps) -> tuple[bool, bool, bool]:
    # Months win a tie, since 30 days of a 360-day calendar are a month. In a time zone, days
    # follow local time, which alone knows months, and shorter steps follow UTC.
    monthly = regular.first_month is not None
    return regular.exact, monthly, regular.encoding.has_months == (monthly or regular.step >= DAY)


def spell_step(microseconds: float) -> str:
    """A duration in the largest unit that divides it."""
    for unit, length in TIME_UNITS.items():
        if microseconds % length == 0:
            return counted(int(microseconds // length), unit)
    return f"{microseconds / SECOND:g} seconds"


def _commonest(values: np.ndarray) -> tuple[Any, int]:
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()], int(counts.max())


def _round_step(length: float) -> Any:
    return _ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / length)).argmin()]


def _refuse_strays(name: str, numbers: np.ndarray, encoding: TimeEncoding) -> None:
    """Refuse a few stamps far from the rest, before the years between them are allocated."""
    jumps = np.diff(numbers).astype(float)
    few = min(max(3, numbers.size // 100), numbers.size // 3)
    if few == 0:
        return
    usual = np.quantile(jumps, 0.5, method="lower")
    far = 2 * (float(numbers[-1 - few]) - float(numbers[few]))
    if encoding.calendar is not None:
        far = min(far, 50 * GREGORIAN_YEAR * DAY)
    for i in np.flatnonzero(jumps > max(far, 50 * usual)):
        if i < few or i >= jumps.size - few:
            stray, other = (i, i + 1) if i < few else (i + 1, i)
            raise InputError(
                f"{name!r} has a stray stamp, {encoding.show(numbers[stray])}, which is "
                f"{jumps[i] / usual:.0f} steps from the rest of the record "
                f"({encoding.show(numbers[other])}). Correct it, or drop that row."
            )


def _place(numbers: np.ndarray, step: Any, origin: Any) -> np.ndarray | None:
    """The whole steps from `origin` to each stamp, if that is a believable account of them."""
    exact = (numbers - origin) / step
    slots = np.rint(exact).astype(np.int64)
    jumps = np.diff(slots)
    jumps = jumps[jumps > 0]
    if jumps.size == 0 or np.abs(exact - slots).max() > TOLERANCE:
        return None
    if slots[-1] - slots[0] > max(_MOST_STEPS_A_STAMP * slots.size, 1000):
        return None
    return slots if np.mean(jumps == 1) >= _SINGLE_STEPS or _commonest(jumps)[0] == 1 else None


def _offsets(numbers: np.ndarray, step: Any) -> tuple[float, np.ndarray]:
    """Where in a step the stamps gather, counted from the first, and how far each is from there."""
    turns = (numbers - numbers[0]) / step
    centre = np.angle(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi)
    off = (turns - centre + 0.5) % 1 - 0.5
    return (centre + np.median(off)) * step, (off - np.median(off)) * step


def _typical_jumps(numbers: np.ndarray) -> list[Any]:
    """Guesses at the step, longest first. Absent rows lengthen jumps, and repeats shorten them."""
    jumps = np.diff(numbers)
    guesses = np.quantile(jumps, [0.75, 0.5, 0.25, 0.05, 0], method="lower")
    return list(dict.fromkeys(guesses.tolist()))


def _steps_to_try(numbers: np.ndarray, encoding: TimeEncoding) -> Iterator[Any]:
    jumps = np.diff(numbers)
    commonest, count = _commonest(jumps)
    if numbers.dtype.kind == "i" and count > 1 and not (jumps % commonest).any():
        yield commonest
    for guess in _typical_jumps(numbers):
        guess = np.median(jumps[np.abs(jumps / guess - 1) < 2 * TOLERANCE])
        mean = float(numbers[-1] - numbers[0]) / np.rint(jumps / guess).sum()
        if encoding.calendar is not None:
            rounded = (round(guess / unit) * unit for unit in (*TIME_UNITS.values(), 1))
            steps = [_round_step(guess), *rounded]
        elif numbers.dtype.kind == "i":
            steps = [round(mean), round(guess)]
        else:
            # A round step is the same for any period of the record, and so are the phases.
            steps = [float(f"{mean:.3g}"), 1 / max(round(1 / mean), 1)]
            steps = [s for s in steps if abs(s / mean - 1) * numbers.size < TOLERANCE]
            steps = [*sorted(steps, key=lambda s: abs(s - mean)), mean]
        steps = [s for s in dict.fromkeys(steps) if abs(s / guess - 1) < TOLERANCE]
        yield from sorted(steps, key=lambda s: bool((jumps % s).any()))  # exact ones first


def _origins_to_try(numbers: np.ndarray, step: Any, encoding: TimeEncoding) -> Iterator[Any]:
    """The phase that most stamps share, or else the roundest one amid their scatter."""
    phase, count = _commonest(numbers % step)
    if 2 * count > numbers.size:
        yield phase
    centre, off = _offsets(numbers, step)
    centre += numbers[0]
    for unit in (step, *(TIME_UNITS.values() if encoding.calendar else ())):
        rounded = round(centre / unit) * unit
        if unit <= step and abs(rounded - centre) <= 2 * np.abs(off).max():
            yield rounded
    yield round(centre) if numbers.dtype.kind == "i" else centre


def _by_common_divisor(numbers: np.ndarray, encoding: TimeEncoding) -> RegularSteps | None:
    """Stamps exactly on an axis that they largely fill, even if no two are neighbours."""
    step = np.gcd.reduce(np.diff(numbers))
    slots = (numbers - numbers[0]) // step
    if slots[-1] >= 4 * slots.size:
        return None
    usual = _commonest(np.diff(slots))[0]
    if usual > 1 and _commonest(slots % usual)[1] > 0.8 * slots.size:
        return None  # a longer step, and a few odd stamps
    return RegularSteps(
        encoding, step, numbers[0] + step * np.arange(slots[-1] + 1), slots, exact=True
    )


def _by_fixed_steps(numbers: np.ndarray, encoding: TimeEncoding) -> RegularSteps | None:
    if numbers.dtype.kind == "i" and (regular := _by_common_divisor(numbers, encoding)):
        return regular
    for step in _steps_to_try(numbers, encoding):
        for origin in _origins_to_try(numbers, step, encoding):
            if (slots := _place(numbers, step, origin)) is None:
                continue
            marks = origin + step * np.arange(slots[0], slots[-1] + 1)
            slots -= slots[0]
            if numbers.dtype.kind == "f":  # decimal years, say, differ from the marks by rounding
                close = np.abs(marks[slots] - numbers) < 0.01 * step
                marks[slots[close]] = numbers[close]
            return RegularSteps(
                encoding, step, marks, slots, exact=np.array_equal(marks[slots], numbers)
            )
    return None


def _by_months(numbers: np.ndarray, encoding: TimeEncoding) -> RegularSteps | None:
    if not encoding.has_months or np.quantile(np.diff(numbers), 0.75) < 25 * DAY:
        return None
    months = encoding.months(numbers)
    starts, ends = encoding.month_starts(months), encoding.month_starts(months + 1)
    position = months + (numbers - starts) / (ends - starts)
    for step in dict.fromkeys(max(1, round(jump)) for jump in _typical_jumps(position)):
        centre, off = _offsets(position, step)
        slots = _place(position, step, position[0] + centre)
        # More than a few days adrift is a fixed step, such as 52 weeks, or none.
        if slots is not None and np.abs(off).max() <= TOLERANCE * min(step, 3):
            return _month_ruler(numbers, encoding, step, months, slots - slots[0])
    return None


def _month_ruler(
    numbers: np.ndarray, encoding: TimeEncoding, step: int, months: np.ndarray, slots: np.ndarray
) -> RegularSteps:
    """Mark each step at the provider's distance from the start, end or middle of its month."""
    every = _commonest(months - step * slots)[0] + step * np.arange(slots[-1] + 1)
    starts, ends = encoding.month_starts(every), encoding.month_starts(every + 1)
    anchors = [starts, ends, (starts + ends) // 2]
    distances = [numbers - anchor[slots] for anchor in anchors]
    habits = [_commonest(distance) for distance in distances]
    best = max(range(3), key=lambda i: habits[i][1])
    distance, count = habits[best]
    if 2 * count <= numbers.size:  # no habit, only scatter
        days = [round(np.median(distance) / DAY) for distance in distances[:2]]
        best = int(np.argmin(np.abs(days)))
        distance = days[best] * DAY
    marks = anchors[best] + distance
    first, exact = int(encoding.months(marks[:1])[0]), np.array_equal(marks[slots], numbers)
    # Providers place mid-month in many ways, all of them deliberate: those stamps are kept.
    if np.all((marks - starts >= DAY) & (ends - marks > DAY)):
        marks[slots] = numbers
    return RegularSteps(encoding, step, marks, slots, first, exact)


def by_parts(numbers: np.ndarray, encoding: TimeEncoding, parts: YearParts) -> RegularSteps | None:
    """The axis of these parts of the year, if the sorted, distinct stamps lie on it."""
    step, jumps = parts.days * DAY, np.diff(numbers)
    if not encoding.has_months or np.median(jumps) < step / 2 or jumps.min() > 1.5 * step:
        return None
    marks = min(
        _marks_to_try(numbers, parts.edges(encoding, numbers)),
        key=lambda marks: np.abs(marks[nearest(marks, numbers)] - numbers).sum(),
    )
    slots = nearest(marks, numbers)
    off = np.abs(marks[slots] - numbers).max()
    if off > TOLERANCE * step * (numbers.size >= _FEWEST_TO_SNAP) or _place(slots, 1, 0) is None:
        return None
    marks = marks[slots[0] : slots[-1] + 1]
    return RegularSteps(encoding, step, marks, slots - slots[0], exact=not off, parts=parts)


def _marks_to_try(numbers: np.ndarray, edges: np.ndarray) -> Iterator[np.ndarray]:
    """A mark for each part, at the stamps' usual distance from its start, its end or its middle."""
    middles = (edges[:-1] + edges[1:]) // 2
    # A middle may be rounded to a day, either way.
    for anchors in (edges, middles, middles // DAY * DAY, -(-middles // DAY) * DAY):
        before = np.maximum(part_holding(anchors, numbers), 0)
        for index in (before, before + 1):
            distance, count = _commonest(numbers - anchors[index])
            if 2 * count > numbers.size:
                yield anchors + distance
        scatter = numbers - anchors[nearest(anchors, numbers)]
        yield anchors + round(np.median(scatter) / DAY) * DAY


def _irregular(name: str, numbers: np.ndarray, encoding: TimeEncoding) -> InputError:
    jumps = np.diff(numbers)
    usual = np.quantile(jumps, 0.5, method="lower")
    if numbers[-1] - numbers[0] > max(_MOST_STEPS_A_STAMP * numbers.size, 1000) * float(usual):
        i = jumps.argmax()
        return InputError(
            f"{name!r} jumps from {encoding.show(numbers[i])} to "
            f"{encoding.show(numbers[i + 1])}, and nearly all of its steps are absent. Correct the "
            "stamps, fill each period by itself, or resample to a longer step."
        )
    if encoding.calendar is None:
        step, cure = f"{usual:g}", f"resample it with ds.groupby_bins({name!r}, edges).mean()"
    else:
        usual = round(usual / DAY) * DAY if usual > DAY else _round_step(usual)
        unit, code = next(
            pair for pair in zip(TIME_UNITS.values(), ("D", "h", "min", "s"), strict=True)
            if usual % pair[0] == 0
        )  # fmt: skip
        rule = "MS" if 28 * DAY <= usual <= 31 * DAY else f"{usual // unit}{code}"
        step, cure = spell_step(usual), f"resample it first: ds.resample({name}={rule!r}).mean()"
    off = np.abs(_offsets(numbers, usual)[1])
    worst = numbers[np.argmax(off >= min(off.max(), TOLERANCE * usual))]
    return InputError(
        f"{name!r} is irregular: its usual step is about {step}, but {encoding.show(worst)} falls "
        f"between steps. Drop such rows, or {cure}."
    )
