"""Noticing times of which the data say nothing."""

from .messages import suspect


def check_within(name: str, time: float, last: float) -> None:
    """`time` is the latest of the argument `name`, and `last` the end of follow-up."""
    if time > last * (1 + 1e-9):
        suspect(
            f"{name} has {time:g}, but follow-up ends at {last:g}, after which curves are flat "
            "for want of data; check its unit, or stay within the follow-up"
        )
