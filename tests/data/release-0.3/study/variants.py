import jgpso


class Cautious(type(jgpso.algorithm("B"))):
    caution: float = 0.5

    def acquisition(self, model, x):
        return super().acquisition(model, x) + self.caution * model.deviation(x)


tuned = jgpso.algorithm("adaptive", omega=0.3, kappa=1)
