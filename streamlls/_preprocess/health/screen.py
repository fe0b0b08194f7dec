"""Acts on the channels' health: reports a failed channel, and hides it from the alarms."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from streamlls._base.arrays import Floats, as_samples, as_times
from streamlls._base.errors import option
from streamlls._base.words import listed
from streamlls._preprocess.health.judge import DEAD, SOUND
from streamlls._preprocess.health.sight import Sight
from streamlls._preprocess.health.watch import Health, Stretch, Watch
from streamlls._preprocess.shaping import Shaping
from streamlls._preprocess.steps import Block, LeftOut, Step
from streamlls._signal.channels import select_channels
from streamlls._signal.events import Status
from streamlls._signal.stream import Chunk, StreamInfo

# After a gap, samples are hidden while the filters settle, unless settling takes more than this
# share of the run of samples before the gap.
_MOST_SETTLING = 0.2


class Screen:
    """Wraps `Shaping`, and checks the channels' health before it passes samples on.

    Args:
        protects: Keep failed channels from the detectors. Otherwise they are only reported.
        hides_dead: Even without ``protects``, mark the rows in which no channel has a signal. A
            frozen video would otherwise look like a still animal.

    Attributes:
        health: The channels' health at the last samples that were passed on.
    """

    def __init__(
        self,
        info: StreamInfo,
        settings: SimpleNamespace,
        shaping: Shaping,
        protects: bool,
        hides_dead: bool,
    ) -> None:
        self._hides_dead = hides_dead
        self._names, self._shaping, self._protects = info.channels, shaping, protects
        self._rate = info.rate
        self._learns = settings.pca is not None  # Components cannot be learnt from flat samples.
        trusted = [] if settings.trust is None else select_channels(info.channels, settings.trust)
        trusted += [at for at, name in enumerate(info.channels) if name in shaping.counted]
        holds = protects or self._learns
        self._watch = Watch(info.rate, len(info.channels), trusted, settings, holds)
        self.sight = Sight(info.rate, settings.decimate, self)
        self._stamps: tuple[int, Floats | None] = 0, None
        self._limited = settings.artefact_limit is not None
        self._settling = shaping.settling() if protects else 0
        self._left_out: LeftOut | None = None
        self._since = self._gap_ended = 0
        # Hide the filters' start-up. Hum that fades during a baseline would raise an alarm's
        # threshold.
        self._hidden_until = self._settling
        self.sight.skip(self._settling)
        self.health = Health()

    @property
    def waiting(self) -> int:
        """How many samples are held back until it is known whether they begin a fault."""
        return self._watch.waiting

    @property
    def faults(self) -> dict[str, str]:
        """The channels that are failing now, each with its fault."""
        return {self._names[at]: fault for at, fault in (*self.health.out, *self.health.faults)}

    def feed(self, chunk: Chunk) -> list[Step]:
        """Take the next chunk."""
        samples = np.ascontiguousarray(as_samples(chunk.samples, len(self._names)))
        times = None if chunk.times is None else as_times(chunk.times, len(samples))
        steps: list[Step] = []
        if chunk.gap is not None:
            steps += self._passed(self._watch.drain())
            run = self._shaping.n_samples - self._gap_ended
            steps += self._shaping.skip(chunk.gap, chunk.cause)
            self.sight.skip(chunk.gap)
            self._gap_ended = self._shaping.n_samples
            lasting = not 0 < chunk.gap < self._watch.patience
            if lasting and self._settling < _MOST_SETTLING * run:
                self._hidden_until = max(self._hidden_until, self._gap_ended + self._settling)
        return steps + self._passed(self._watch.feed(samples, times)) if len(samples) else steps

    def finish(self) -> list[Step]:
        """End the recording."""
        return self._passed(self._watch.drain()) + self._shaping.finish()

    def _passed(self, stretches: Iterator[Stretch]) -> list[Step]:
        passed: list[Step] = []
        for samples, times, health in stretches:
            self._stamps = self._shaping.n_samples, times
            steps = [] if health is self.health else self._change(health)
            steps += self._shaped(samples, times)
            passed += self.sight(steps, self._shaping.n_samples)
        return passed

    def _shaped(self, samples: Floats, times: Floats | None) -> list[Step]:
        shaping, worth, left_out = self._shaping, self.health.worth, self._left_out
        if self._nothing_left or (worth == DEAD and self._learns):
            return shaping.skip(len(samples), "channels", times)
        if (worth != SOUND and self._protects) or (worth == DEAD and self._hides_dead):
            self._hidden_until = max(self._hidden_until, shaping.n_samples + len(samples))
        steps: list[Step] = []
        for step in shaping.update(samples, times):
            if isinstance(step, Block):
                step.left_out = left_out
                hidden, seen = step.split(self._hidden_until)
                steps += [replace(one, spoilt=True) for one in hidden] + seen
            else:
                steps.append(step)
        return steps

    @property
    def _nothing_left(self) -> bool:
        left_out = self._left_out
        return left_out is not None and len(left_out.columns) == len(self._shaping.channels)

    def is_usable(self, block: Block) -> bool:
        """Whether the alarms can use a block, or, if there are no alarms, the segmenter."""
        return not block.hidden if self._protects else self.health.worth != DEAD

    def time_of(self, index: int) -> float:
        """Return the time of a sample in, or just before, the stretch that is being processed."""
        first, times = self._stamps
        if times is None:
            return self._shaping.time_of(index)
        at = min(max(index - first, 0), len(times) - 1)
        return float(times[at]) + (index - first - at) / self._rate

    def _change(self, health: Health) -> list[Step]:
        """Apply a change of health: restart the filters if need be, and return any statuses."""
        shaping, before, self.health = self._shaping, self.health, health
        index, steps = shaping.n_samples, list[Step]()
        if self._protects:
            lasted = before.worth != SOUND and index - self._since >= self._watch.patience
            ringing = health.worth == SOUND and (health.jolted or lasted) and shaping.filters
            if health.out != before.out or ringing:
                steps += shaping.start_again([at for at, _ in health.out])
                self._hidden_until = index + self._settling
            if health.out != before.out:
                absent = any(fault == "missing" for _, fault in health.out)
                self._left_out = shaping.left_out(absent) if health.out else None
        self._since = index if before.worth == SOUND else self._since
        for state, message in self._news(before, health):
            steps.append(
                Status(state=state, message=message, index=index, time=self.time_of(index))
            )
        return steps

    def _news(self, before: Health, health: Health) -> Iterator[tuple[str, str]]:
        if failed := [one for one in health.out if one not in before.out]:
            message, faults = self._described(failed), {fault for _, fault in failed}
            if self._protects and not self._nothing_left:
                waits = self._left_out is not None and self._left_out.absent
                message += "; the alarms and the tracker go on with the other channels"
                message += ", and the segmenter waits" * ("missing" in faults and waits)
            if self._protects and faults != {"missing"}:
                message += (
                    f". If this is not a fault, give {option('trust', self._names[failed[0][0]])}"
                )
            yield "bad channel", message
        if back := [self._names[at] for at in dict(before.out) if at not in dict(health.out)]:
            yield (
                "channel back",
                f"{listed(back, 12)} {'is' if len(back) == 1 else 'are'} working again",
            )

    def _described(self, faults: Sequence[tuple[int, str]]) -> str:
        names: dict[str, list[str]] = {}
        for at, fault in faults:
            names.setdefault(fault, []).append(self._names[at])
        return ", and ".join(
            f"{listed(own, 12)} {'is' if len(own) == 1 else 'are'} {fault}"
            for fault, own in names.items()
        )

    def obstacle(self) -> str:
        """Say why samples are not reaching the detectors, if they are not."""
        out, faults = self.health.out, self.health.faults
        if self._nothing_left:
            return f"every channel depends on one that has failed: {self._described(out)}"
        if faults or (out and not self._protects):
            return self._described(faults if self._protects else (*out, *faults))
        if self._settling and self._hidden_until > self._shaping.n_samples - self._watch.patience:
            return "the filters are settling after a fault or a gap"
        return "values are missing" + ", or beyond the artefact limit" * self._limited
