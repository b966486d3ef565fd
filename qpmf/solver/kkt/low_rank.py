"""A dense Q of low numerical rank: with Q ≈ LLᵀ, the unknowns Lᵀx make the system sparse."""

import numpy as np
import scipy.sparse as sp

from qpmf.problem.matrices import Matrix, Vector
from qpmf.solver.kkt.sparse import Ldl
from qpmf.solver.standard_form import Form


class LowRank:
    """Factor [[δ_p·I, Gᵀ, L], [G, −W, 0], [Lᵀ, 0, −I]]. Refinement uses the true Q."""

    def __init__(self, form: Form, L: Matrix) -> None:
        self.rank = L.shape[1]
        rows = sp.vstack([form.G, sp.csr_array(L.T)], format="csr")
        self.lifted = Ldl(sp.block_array([[None, rows.T], [rows, None]], format="csr"))

    def factor(self, diagonal: Vector) -> None:
        self.lifted.factor(np.concatenate([diagonal, -np.ones(self.rank)]))

    def solve(self, rhs: Vector) -> Vector:
        return self.lifted.solve(np.concatenate([rhs, np.zeros(self.rank)]))[: len(rhs)]
