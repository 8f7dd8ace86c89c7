"""Gross errors: readings that the rest of their unit, and the other units, cannot explain."""

from typing import NamedTuple

import numpy as np

from degjax.parts.scoring import Cells, Linearised, Marks, Sample

#: The chance that a sound test has a reading set aside, if its scatter is normal.
_FALSE_ALARM = 0.01
#: A reading so many standard deviations out is tried aside, since gross errors inflate the scatter they hide in.
_SUSPECT = 3.2
_SLIGHT, _MORE_PROOF = 0.15, 1.5
#: A reading that is set aside keeps its place, with an sd of so many times a unit's wear.
_VAGUE = 100.0


class Screen(NamedTuple):
    """What is set `aside`, and what the rest lead one to have `expected`. A unit `jumps` for good up to a cell."""

    aside: Marks
    expected: Cells
    jumps: Cells

    @classmethod
    def first(cls, sample: Sample) -> "Screen":
        """Readings so far outside all the others that not even a rough fit could be made with them."""
        read = np.asarray(sample.design.weight) > 0
        low, centre, high = np.quantile(sample.level[read], [0.1, 0.5, 0.9], method="nearest")
        far = (high > low) & (np.abs(sample.level - centre) > 8 * (high - low))
        return cls(read & far, np.full(read.shape, centre), np.zeros(read.shape))

    def applied_to(self, sample: Sample) -> Sample:
        rounding = sample.design.rounding + self.aside * (_VAGUE * np.exp(sample.scales[0])) ** 2
        level = np.where(self.aside, self.expected, sample.level)
        side = None if sample.side is None else sample.side * ~self.aside
        return sample._replace(design=sample.design._replace(rounding=rounding), level=level, side=side)


def _scores(miss: Cells, sd: Cells, jump: Cells) -> Cells:
    """Normal scores of sums of gamma increments with scale `jump`, whose tail is longer (Cornish and Fisher)."""
    size = np.abs(miss) + jump / 3
    return 2 * size / (sd + np.sqrt(sd**2 + 4 * jump * size / 3))


@np.errstate(divide="ignore", invalid="ignore")
def screened(before: Screen, sample: Sample, near: Linearised, tried: Marks) -> Screen:
    """The next screen, from a fit to what `before` left of `sample`. What has been `tried` aside is no longer suspect.

    Each unit's worst fault is a wrong reading, two in a row, or a jump that stays. A jump is wear, and is kept.
    """
    from scipy.special import stdtrit

    read, count = np.asarray(sample.design.weight) > 0, sample.level.shape[1]
    kept, (pull, precision) = read & ~before.aside, near.within_units()
    freedom = max(kept.sum() - near.free.sum() - len(near.spreads), 1)
    strict = -stdtrit(freedom, _FALSE_ALARM / 2 / read.sum())
    jump = np.asarray(near.model.jump_size(near.theta, sample.design)) + np.zeros(read.shape)

    # Row j of each kind marks reading j alone, j with the next, and all from j on.
    windows = np.stack([np.eye(count), np.eye(count) + np.eye(count, k=1), np.triu(np.ones((count, count)))])
    weight = ((windows[:, None] @ precision) * windows[:, None]).sum(-1)
    miss = (windows[:, None] * pull[:, None]).sum(-1) / weight
    sd, later = weight**-0.5, np.cumsum(kept[:, ::-1], 1)[:, ::-1] - kept
    lasting = np.stack([later == 0, later <= 1, np.ones_like(kept)])
    scores = _scores(miss, sd, jump * np.where(lasting, miss > 0, 0.5))

    # The scatter of real wear has long tails, so a miss that is small beside the unit's wear needs more proof.
    slight = _SLIGHT * np.asarray(near.model.growth_seen(near.theta, sample.design))
    scores[:2] /= np.where(np.abs(miss[:2]) < slight, _MORE_PROOF, 1.0)

    expected = near.sample.level - miss[0]
    own = np.sqrt(
        np.maximum(sd[0] ** 2 - (near.sample.design.rounding - sample.design.rounding), 1e-12 * sd[0] ** 2)
    )
    off = sample.level - expected
    if sample.side is not None:  # a limit is wrong only if the reading was expected on its other side
        off = np.where(sample.side * off < 0, 0.0, off)
    needed = strict * np.where(np.abs(off) < slight, _MORE_PROOF, 1.0)
    aside = before.aside & (_scores(off, own, jump * np.where(later == 0, off > 0, 0.5)) > needed)

    possible = kept & np.stack(
        [
            kept,
            np.roll(kept, -1, 1) & (later > 1),
            (later > 0) & (np.cumsum(kept, 1) > near.model.reads_start),
        ]
    )
    # The simpler story wins a tie. A reading that alone settles a parameter cannot be checked.
    possible &= weight > 1e-6 * np.einsum("uii->ui", precision).max(1, keepdims=True)
    claims = np.where(possible, (miss / sd) ** 2 - np.array([0.0, 6.0, 2.0])[:, None, None], -np.inf)
    units = np.arange(len(read))
    kind, cell = np.divmod(np.moveaxis(claims, 0, 1).reshape(len(read), -1).argmax(1), count)
    worst = np.where(possible[kind, units, cell], scores[kind, units, cell], 0.0)
    # In a small test a gross error makes up most of the scatter that it is measured against.
    suspect = min(_SUSPECT, 0.75 * np.sqrt(freedom))
    wrong = (kind < 2) & (worst > np.where(tried[units, cell], strict, suspect))
    aside[units[wrong], cell[wrong]] = True
    aside[units[wrong], (cell + kind)[wrong]] = True
    jumps = np.zeros(read.shape)
    jumps[units, cell] = np.where((kind == 2) & (worst > strict + 1), miss[2, units, cell], 0.0)
    return Screen(aside, np.where(read, np.nan_to_num(expected), 0.0), jumps)
