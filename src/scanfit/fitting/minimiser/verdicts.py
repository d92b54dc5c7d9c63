"""What is wrong with a minimum, in words."""

from collections.abc import Iterator

from scanfit.fitting.minimiser.minimum import Minimum


def verdicts(minimum: Minimum) -> Iterator[str]:
    """What is wrong with a minimum, worst first."""
    parameters = minimum.cost.parameters
    if minimum.failure:
        yield f"The fit failed: {minimum.failure}."
    merged: list[set[int]] = []
    for members in map(set, minimum.undetermined):
        merged = [it for it in merged if not it & members] + [
            members.union(*(it for it in merged if it & members))
        ]
    for group in map(sorted, merged):
        names = " and ".join(parameters.free[index] for index in group)
        cure = (
            "Fix or constrain it." if len(group) == 1 else "Only combinations of them are measured: fix some."
        )
        yield f"The data cannot determine {names}, so the fit is not valid. {cure}"
    for index, name in enumerate(parameters.free):
        limit = min(
            parameters.lower[index], parameters.upper[index], key=lambda x: abs(x - minimum.theta[index])
        )
        if index in minimum.at_limit:
            yield (
                f"{name} is at its limit, {limit:g}. Its error is the distance inward to Δχ² = 1, and the "
                "other errors are those with it held there. A profile gives a proper interval."
            )
        elif abs(limit - minimum.theta[index]) < minimum.errors[index]:
            yield f"{name} is within one error of its limit, {limit:g}. A profile gives a proper interval."
