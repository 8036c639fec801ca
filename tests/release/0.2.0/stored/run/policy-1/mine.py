from helper import HOST

from madvm_env.policies import Policy


class Mine(Policy):
    def __init__(self, vm=0):
        self.vm = vm

    def act(self, observation):
        observation["placement"][self.vm] = HOST
        return observation["placement"]


def toll(step):
    return 3 * step.migrations + step.trace_slot
