"""The search for a peer's cheapest settings. It is never counted in the peer's time."""

import functools
import itertools


def loosest_safe_settings(choices, meets):
    """The settings that meet the tolerance together with every tighter one, and cannot be loosened in any respect.

    Settings that meet it alone may do so by a lucky cancellation of errors, which no user could count on.

    choices: for each setting, its values from loose to tight.
    meets: whether a dict of settings meets the tolerance.
    """
    shape = [len(values) for values in choices.values()]

    def settings(place):
        return {name: values[i] for (name, values), i in zip(choices.items(), place, strict=True)}

    def neighbours(place, step):
        for axis, i in enumerate(place):
            if 0 <= i + step < shape[axis]:
                yield (*place[:axis], i + step, *place[axis + 1 :])

    @functools.cache
    def is_safe(place):
        return all(map(is_safe, neighbours(place, +1))) and meets(settings(place))

    safe = [place for place in itertools.product(*map(range, shape)) if is_safe(place)]
    loosest = [place for place in safe if not any(map(is_safe, neighbours(place, -1)))]
    if not loosest:
        raise RuntimeError(f"even the tightest of {choices} miss the tolerance")
    if any(0 in place for place in loosest):
        raise RuntimeError(f"the peer may do with looser settings than {choices}; widen them")
    return [settings(place) for place in loosest]
