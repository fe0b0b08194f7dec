"""The segmenter's `Plugin`: its options, how it is built, and how it is shown."""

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
            Option(
                "test",
                "monte-carlo",
                "NAME",
                "the test for a break: monte-carlo is the paper's, and analytic is much faster",
            ),
            Option(
                "alpha",
                0.025,
                "X",
                "the significance level of each test; a lower level gives longer segments",
            ),
            Option(
                "min_window",
                None,
                "N",
                "the shortest window, in samples (default: from the number of channels and "
                "the order)",
            ),
            Option(
                "n_surrogates",
                5000,
                "N",
                "how many surrogates (simulated windows) a Monte Carlo test draws",
            ),
            Option(
                "early_stop",
                True,
                "",
                "stop drawing surrogates as soon as the test's result is settled",
            ),
            Option("order", 1, "N", "how many past samples a model uses to predict the next"),
            Option(
                "regularize",
                False,
                "",
                "fit each window in its own principal components, which suits many channels",
            ),
            Option(
                "max_condition",
                1e5,
                "X",
                "with --regularize, keep only as many components as stay within this "
                "condition number",
            ),
            Option("seed", 0, "N", "the random seed of the surrogates"),
        ),
    )
    variants = tuple(
        {"test": test, "regularize": regularize}
        for test in ("monte-carlo", "analytic")
        for regularize in (False, True)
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
