"""The names of the two ways round that samples can lie, in a file or in a message."""

SAMPLES_FIRST = "samples-by-channels"
CHANNELS_FIRST = "channels-by-samples"
LAYOUTS = (SAMPLES_FIRST, CHANNELS_FIRST)
