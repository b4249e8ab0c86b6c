"""What counts as a win, and which problems cannot show one fairly."""

from collections.abc import Iterable

import numpy as np

# A ratio this near to 1 is a tie: a few seeds do not resolve less.
VOLUME_MARGIN = 0.01  # for hypervolumes
GAP_MARGIN = 0.05  # for gaps to the true front, and for counts

# The sampler's defaults for black boxes were chosen while looking at these.
TUNED_ON = [f"wfg{i}" for i in range(1, 10)] + [f"mw{i}" for i in (1, 2, 3, 4, 5, 7, 9, 11, 14)]
TUNED_ON += ["dtlz1", "dtlz3", "zdt4", "osy", "tnk", "welded_beam"]


def verdict(ratio: float, margin: float, *, lower_wins: bool = False) -> str:
    """Of our figure over theirs. 0 / 0, which is NaN, is a tie."""
    if np.isnan(ratio) or 1 - margin <= ratio <= 1 + margin:
        return "tie"
    return "win" if (ratio < 1) == lower_wins else "loss"


def tally(ratios: Iterable[float], margin: float, *, lower_wins: bool = False) -> str:
    """Wins, ties and losses."""
    verdicts = [verdict(ratio, margin, lower_wins=lower_wins) for ratio in ratios]
    return " / ".join(str(verdicts.count(kind)) for kind in ("win", "tie", "loss"))


def tally_title(margin: float) -> str:
    return f"Wins / ties within {100 * margin:g} % / losses"
