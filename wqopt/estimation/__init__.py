"""From readings to the state of the water, and what is wrong with the model or the sensors."""
