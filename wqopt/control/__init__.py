"""The parts of the closed loop: policies, the estimator, the guard and the simulators."""
