import numpy as np


class Outlook:
    def __init__(self, question, region, limits):
        self.limits = limits

    def judge(self, answers, result, tolerance):
        return result, np.zeros(self.limits.size)
