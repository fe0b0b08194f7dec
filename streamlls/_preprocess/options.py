"""The options of preprocessing."""

from streamlls._base.options import Option, OptionGroup

# The values of ``body_frame``.
SCALED, PLAIN = "scaled", "plain"

PREPROCESSING = OptionGroup(
    "preprocessing",
    (
        Option(
            "units",
            None,
            "UNIT",
            "the channels' unit, such as uV; channels that state another unit are converted to it",
        ),
        Option(
            "trust",
            None,
            "LIST",
            "channels that are never left out as failed, even if they are flat or loud",
        ),
        Option(
            "reference",
            None,
            "REF",
            "re-reference to 'average', to channels such as M1,M2, or in pairs such as "
            "Fp1-F7,F7-T3",
        ),
        Option(
            "bridge",
            None,
            "S",
            "when some channels drop out, hold their last values for up to this many seconds",
        ),
        Option(
            "body_axis",
            None,
            "FRONT,BACK",
            "centre and rotate a pose by its front and back points, such as "
            "snout,tailbase, or 'auto'",
        ),
        Option(
            "body_frame",
            None,
            "KIND",
            "how to express that pose: 'scaled' is in body lengths, adds speed and "
            "turning, and fills in lost points (default); 'plain' only centres and "
            "rotates",
        ),
        Option(
            "unwrap", None, "LIST", "channels that are angles: remove their jumps at each full turn"
        ),
        Option(
            "circular",
            None,
            "LIST",
            "channels that are angles: replace each by its cosine and sine",
        ),
        Option(
            "full_turn",
            None,
            "X,...",
            "a full turn of those angles, such as 360 (default: from a unit of deg or rad)",
        ),
        Option(
            "counts",
            None,
            "LIST",
            "channels that hold counts: sum them when decimating, and stabilise their "
            "variance (default: binned spikes)",
        ),
        Option(
            "artefact_limit",
            None,
            "X",
            "treat a sample as missing when it is further than this from its channel's "
            "recent median",
        ),
        Option(
            "decimate",
            1,
            "N",
            "divide the sampling rate by this whole number, after an anti-aliasing filter",
        ),
        Option("notch", None, "HZ,...", "frequencies to filter out, in Hz, such as 50,100"),
        Option(
            "bandpass",
            None,
            "LOW,HIGH",
            "the band to keep, in Hz; use 0,HIGH for a low-pass or LOW,inf for a high-pass",
        ),
        Option(
            "pca",
            None,
            "K",
            "keep this many principal components, or this share of the variance if it is below 1",
        ),
        Option(
            "pca_lead_in",
            None,
            "S",
            "seconds of signal to learn the components from (default: 10, and at least 10 "
            "samples for each channel)",
        ),
        Option(
            "pca_shared",
            False,
            "",
            "use the first recording's components for all recordings, so that they can be compared",
        ),
        Option("pca_from", None, "LOG", "use the principal components stored in this earlier log"),
    ),
)
