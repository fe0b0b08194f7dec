"""Open Ephys: samples from ZMQ Interface or Falcon Output, and pulses to Network Events."""
