"""The chances of a part whose outage rate varies, at one step. problems/outages.py has the same for whole arrays."""

from ...flow.jit import compiled, inlined

_CERTAIN, _TINY = 1 - 1e-12, 1e-300


@inlined
def outage_rate(scale: float, factor: float) -> float:
    rate = scale * factor
    return 1.0 if rate > _CERTAIN else rate


@compiled
def chance_of_change(before: float, after: float, renewals: float, is_out: bool, is_backward: bool) -> float:
    """Return the chance that a part is in its other state at the next step, or was so at the one before.

    Its outage rate goes from `before` to `after`, and `renewals` is the later step's length over the repair time.
    """
    anew = min(renewals / max(1 - after, _TINY), 1.0)
    fails = anew * after + (1 - anew) * max(after - before, 0.0) / max(1 - before, _TINY)
    mends = anew * (1 - after) + (1 - anew) * max(before - after, 0.0) / max(before, _TINY)
    if not is_backward:
        return mends if is_out else fails
    if is_out:  # by Bayes's rule
        return fails * (1 - before) / max(after, _TINY)
    return mends * before / max(1 - after, _TINY)
