"""From a state and a forecast of the flows to a Horizon."""
