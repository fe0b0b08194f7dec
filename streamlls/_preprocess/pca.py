"""One fixed set of principal components for a whole recording."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, number, option
from streamlls._preprocess.projection import project
from streamlls._preprocess.scale import size_of
from streamlls._preprocess.steps import Block, LeftOut, Step
from streamlls._signal.channels import difference
from streamlls._signal.events import Status

_MAX_LEAD_IN_VALUES = 50_000_000


@dataclass(frozen=True, eq=False)
class Basis:
    """Principal components, shape (components, channels), and the mean that they are taken about.

    The scores are ``(samples - mean) @ components.T``, and keep the fraction ``share`` of the
    variance. ``size`` is `size_of` the scores of the training samples, or 0 if that is unknown.
    """

    channels: tuple[str, ...]
    mean: Floats
    components: Floats
    share: float
    size: float = 0.0

    @classmethod
    def learn(cls, samples: Floats, channels: tuple[str, ...], wanted: float) -> "Basis":
        """Fit components to ``samples``, shape (n, channels).

        ``wanted`` is the number of components or, if below 1, the fraction of the variance to keep.
        """
        mean = samples.mean(axis=0)
        centred = samples - mean
        variances, vectors = np.linalg.eigh(centred.T @ centred)
        totals = np.cumsum(np.maximum(variances[::-1], 0.0))
        if not totals[-1] > 0:
            raise InputError(
                "every channel is flat in the lead-in (the first samples, from which the principal "
                "components are learnt), so there are no components"
            )
        count = int(wanted if wanted >= 1 else np.searchsorted(totals, wanted * totals[-1]) + 1)
        if count >= len(samples):
            raise InputError(f"{len(samples)} samples are too few to learn {count} components")
        components = vectors.T[::-1][:count]
        largest = components[np.arange(count), np.abs(components).argmax(axis=1)]
        components = np.ascontiguousarray(components * np.sign(largest)[:, None])
        share, size = float(totals[count - 1] / totals[-1]), size_of(centred @ components.T)
        return cls(channels, mean, components, share, float(f"{size:.3g}"))

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Basis":
        """Undo `to_dict`."""
        mean, components = np.array(stored["mean"], float), np.array(stored["components"], float)
        if components.shape[1:] != mean.shape or mean.shape != (len(stored["channels"]),):
            raise InputError("the stored principal components are damaged")
        size = float(stored.get("size", 0.0))
        return cls(tuple(stored["channels"]), mean, components, stored["share"], size)

    def to_dict(self) -> dict[str, Any]:
        """Return the basis as plain data."""
        arrays = {"mean": self.mean.tolist(), "components": self.components.tolist()}
        return {"channels": list(self.channels), "share": self.share, "size": self.size, **arrays}


class Projection:
    """Projects blocks on principal components.

    If no basis is given, one is learnt from the first samples (the lead-in). Until then, every step
    except a status is held back.
    """

    def __init__(
        self,
        channels: tuple[str, ...],
        rate: float,
        wanted: float | None,
        lead_in: float | None,
        basis: Basis | None,
    ) -> None:
        self.basis = basis
        self._channels = channels
        self._held: list[Step] = []
        # Caches the latest `LeftOut`, and its equivalent with loads in terms of the components.
        self._left_out: dict[LeftOut, LeftOut] = {}
        if basis is not None:
            _check_channels(basis.channels, channels)
            return
        self._wanted = number("pca", wanted, above=0)
        if self._wanted >= 1 and (self._wanted % 1 or self._wanted > len(channels)):
            raise InputError(
                f"pca must be a share below 1 or a whole number up to the {len(channels)} "
                f"channels, not {wanted}"
            )
        self._missing = max(round(10 * rate), 10 * len(channels))
        if lead_in is not None:
            self._missing = max(2, round(number("pca_lead_in", lead_in, above=0) * rate))
        if self._missing * len(channels) > _MAX_LEAD_IN_VALUES:
            raise InputError(
                f"the lead-in would exceed the limit of {_MAX_LEAD_IN_VALUES:,} values: "
                "shorten pca_lead_in, or decimate"
            )

    @property
    def count(self) -> int | None:
        """How many components there are, if that is known yet."""
        if self.basis is not None:
            return len(self.basis.components)
        return int(self._wanted) if self._wanted >= 1 else None

    @property
    def lacking(self) -> int:
        """How many more rows the lead-in needs."""
        return self._missing if self.basis is None else 0

    def __call__(self, steps: list[Step], last: bool = False) -> list[Step]:
        """Return the steps that are ready; with ``last``, all of them."""
        ready: list[Step] = []
        for step in steps:
            if self.basis is None and isinstance(step, Block):
                taken = min(self._missing, len(step.samples))
                self._held.append(replace(step.part(0, taken), held=True))
                self._missing -= taken
                if not self._missing:
                    ready += self._release()
                if taken < len(step.samples):
                    ready.append(step.part(taken, len(step.samples)))
            elif self.basis is None and not isinstance(step, Status):
                self._held.append(step)
            else:
                ready.append(step)
        if last and self._held:
            ready += self._release()
        return [self._project(step) if isinstance(step, Block) else step for step in ready]

    def _release(self) -> list[Step]:
        held, self._held = self._held, []
        blocks = [step for step in held if isinstance(step, Block)]
        if not blocks:
            return held
        samples = _to_learn_from(blocks)
        self.basis = Basis.learn(samples, self._channels, self._wanted)
        message = (
            f"{len(self.basis.components)} principal components, learnt on the first "
            f"{len(samples):,} samples, keep {self.basis.share:.1%} of their variance"
        )
        return [Status(state="components", message=message), *held]

    def _project(self, block: Block) -> Block:
        assert self.basis is not None
        samples, left_out, basis = block.samples, block.left_out, self.basis
        if left_out is not None:
            samples, columns = samples.copy(), list(left_out.columns)
            samples[:, columns] = basis.mean[columns]
            if left_out not in self._left_out:
                loads = basis.components @ left_out.loads
                self._left_out = {left_out: replace(left_out, loads=loads)}
            left_out = self._left_out[left_out]
        scores = project(samples, basis.mean, basis.components)
        return replace(block, samples=scores, left_out=left_out)


def _to_learn_from(blocks: list[Block]) -> Floats:
    """Stack the lead-in's blocks into one array, keeping failed channels out of the fit.

    Spoilt blocks are dropped if they hold under half of the rows. The values of a channel that was
    left out are replaced by its mean.
    """
    sound = [block for block in blocks if not block.spoilt]
    if 2 * sum(len(block.samples) for block in sound) > sum(len(b.samples) for b in blocks):
        blocks = sound
    samples = np.vstack([block.samples for block in blocks])
    known, row = np.ones(samples.shape, bool), 0
    for block in blocks:
        if block.left_out is not None:
            known[row : row + len(block.samples), list(block.left_out.columns)] = False
        row += len(block.samples)
    # Left-out values are 0, so they add nothing to the sum.
    means = samples.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.where(known, samples, means)


def _check_channels(learnt: tuple[str, ...], found: tuple[str, ...]) -> None:
    if learnt != found:
        raise InputError(
            f"the components were learnt on other channels ({difference(learnt, found)}); "
            f"repeat the {option('channels')} of that log"
        )
