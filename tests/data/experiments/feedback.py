import wqopt


class Feedback(wqopt.Policy):
    def decide(self, observation):
        return {"J1": observation.settings["J1"] + 0.5 * (0.3 - observation.readings["J1"])}
