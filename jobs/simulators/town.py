"""An epidemic as a user of Starsim would write it, with no thought of hpcabm."""

import starsim as ss


class Distancing(ss.Intervention):
    """Lowers everyone's infectiousness from the tenth day."""

    def __init__(self, **kwargs):
        super().__init__()
        self.define_pars(day=10, reduction=0.0)
        self.update_pars(**kwargs)

    def step(self):
        if self.ti == self.pars.day:
            self.sim.diseases.sir.rel_trans[:] = 1 - self.pars.reduction


def make_sim(n_agents=1000, beta=0.05):
    illness = ss.lognorm_ex(mean=ss.days(6), std=ss.days(2))
    return ss.Sim(
        n_agents=n_agents,
        start="2024-03-01",
        stop="2024-03-30",
        dt=ss.days(1),
        networks=ss.RandomNet(n_contacts=8),
        diseases=ss.SIR(beta=ss.perday(beta), init_prev=0.02, dur_inf=illness),
        interventions=Distancing(),
    )
