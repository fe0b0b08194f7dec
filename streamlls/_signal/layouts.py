"""The names of the ways round that samples can lie, in a file or in a message."""

SAMPLES_FIRST = "samples-by-channels"
CHANNELS_FIRST = "channels-by-samples"
LAYOUTS = (SAMPLES_FIRST, CHANNELS_FIRST)
TRIALS_LAST = f"{CHANNELS_FIRST}-by-recordings"
# The axis along which recordings lie, and the layout of each.
STACKS = {
    f"recordings-by-{SAMPLES_FIRST}": (0, SAMPLES_FIRST),
    f"recordings-by-{CHANNELS_FIRST}": (0, CHANNELS_FIRST),
    TRIALS_LAST: (2, CHANNELS_FIRST),
}
