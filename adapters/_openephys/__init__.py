"""Open Ephys: samples from its ZMQ Interface plugin, and pulses to Network Events."""
