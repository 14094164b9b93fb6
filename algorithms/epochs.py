"""UTC timestamps as text: ISO 8601, and the names of epoch fields and bands."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timezone

_EPOCH_NAME = re.compile(r"(?:D_?)?(\d{8})(?:T(\d{6}))?", re.IGNORECASE)


def as_utc(moment: datetime) -> datetime:
    """A moment without a zone is taken to be in UTC."""
    if moment.tzinfo is None:
        return moment.replace(tzinfo=timezone.utc)
    return moment.astimezone(timezone.utc)


def parse_moment(text: str) -> datetime:
    """Read ISO 8601 or YYYYMMDD[THHMMSS]; raise ValueError for anything else."""
    text = text.strip()
    return epoch_from_name(text) or as_utc(datetime.fromisoformat(re.sub("Z$", "+00:00", text)))


def format_moment(moment: datetime) -> str:
    return as_utc(moment).isoformat().replace("+00:00", "Z")


def epoch_from_name(name: str) -> datetime | None:
    """The epoch that a field or band is named after, or None if it is not an epoch's."""
    match = _EPOCH_NAME.fullmatch(name)
    if match is None:
        return None
    try:
        return as_utc(datetime.strptime(match[1] + (match[2] or "000000"), "%Y%m%d%H%M%S"))
    except ValueError:
        return None


def epoch_fields(names: Iterable[str]) -> list[tuple[datetime, str]]:
    """The epoch fields among `names`, ours or another tool's, in order of time."""
    return sorted((epoch, name) for name in names if (epoch := epoch_from_name(name)))


def epoch_names(epochs: Sequence[datetime], *, timed: bool = False) -> list[str]:
    """DYYYYMMDD, with the time of day when asked for or when two epochs share a day."""
    timed = timed or len({epoch.date() for epoch in epochs}) < len(epochs)
    return [epoch.strftime("D%Y%m%dT%H%M%S" if timed else "D%Y%m%d") for epoch in epochs]


def within_period(epoch: datetime, start: datetime | None, end: datetime | None) -> bool:
    """An end given as a plain date includes the whole of that day."""
    if start is not None and epoch < start:
        return False
    if end is None:
        return True
    return epoch.date() <= end.date() if end.time() == datetime.min.time() else epoch <= end
