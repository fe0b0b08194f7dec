"""The names of the possible orders of an array's axes, in a file or in a message."""

SAMPLES_FIRST = "samples-by-channels"
CHANNELS_FIRST = "channels-by-samples"
LAYOUTS = (SAMPLES_FIRST, CHANNELS_FIRST)
TRIALS_LAST = f"{CHANNELS_FIRST}-by-recordings"
# For each 3-D layout: the axis that indexes recordings, and the layout of one recording.
STACKS = {
    f"recordings-by-{SAMPLES_FIRST}": (0, SAMPLES_FIRST),
    f"recordings-by-{CHANNELS_FIRST}": (0, CHANNELS_FIRST),
    TRIALS_LAST: (2, CHANNELS_FIRST),
}
