"""The segmenter as the pipeline, the commands, the monitor and the report know it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from streamlls._base.options import Option, OptionGroup
from streamlls._detectors.plugin import Options, Plugin

if TYPE_CHECKING:
    from streamlls._detectors.detector import Runner


class _Segmenter(Plugin):
    name = title = "segmenter"
    options = OptionGroup(
        "segmenter",
        (
            Option("test", "monte-carlo", "NAME", "monte-carlo (the paper's) or analytic"),
            Option("alpha", 0.025, "X", "upper-tail probability of one test"),
            Option(
                "min_window",
                None,
                "N",
                "shortest window in samples (default: from the channel count)",
            ),
            Option("n_surrogates", 5000, "N", "surrogates in a Monte Carlo test"),
            Option("early_stop", True, "", "stop drawing once the decision is settled"),
            Option("order", 1, "N", "past samples that predict the next"),
            Option(
                "regularize",
                False,
                "",
                "use each window's own principal components, for many channels",
            ),
            Option("max_condition", 1e5, "X", "condition number that limits them"),
            Option("seed", 0, "N", "seed of the surrogates"),
        ),
    )

    def runner(self, rate: float, channels: Sequence[str], options: Options) -> Runner:
        from streamlls._detectors.detector import Runner
        from streamlls._detectors.segmenter.detector import Segmenter

        return Runner(Segmenter(rate, channels=channels, **options), len(channels))

    def warm_up(self, options: Options) -> Options:
        return {**options, "min_window": None, "order": 1}

    def always_quick(self, options: Options) -> bool:
        return options.get("test") == "analytic"

    def lag_advice(self, options: Options) -> str:
        return "" if self.always_quick(options) else "use --test analytic"


PLUGIN = _Segmenter()
