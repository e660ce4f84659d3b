"""The back end for any operators and configurations: the engine, at one point after another."""

import functools
import math

import numpy as np

from qpalgebra._algebra import State
from qpalgebra._elements.interface import Backend, Report
from qpalgebra._elements.points import Points, Workload, rows_with_factors, with_factors
from qpalgebra._elements.problem import Problem, excited_form
from qpalgebra._gaussian import GaussianForm, SplitForm
from qpalgebra._gaussian import form as forms
from qpalgebra._gaussian.circle import REFERENCE_OVERLAP
from qpalgebra._gaussian.split import split
from qpalgebra._support.checks import Array


def split_pair(bra: GaussianForm, ket: GaussianForm) -> SplitForm:
    """The elements of all antisymmetrised products of α's between two kets' forms."""
    modes = ket.size
    opened = forms.add_legs(ket, np.eye(2 * modes), antisymmetrized=True)
    if bra.parity:  # an odd bra anticommutes with the legs
        opened = forms.negate(opened, np.arange(modes, 3 * modes))
    return split(forms.reverse(forms.multiply(forms.adjoint(bra), opened, modes)))


def log_norm(ket: GaussianForm) -> float:
    return forms.multiply(forms.adjoint(ket), ket, ket.size).scale.log_abs / 2


class Bulk(Backend):
    """In a sum over many points, errors count against the norms and not each point's overlap."""

    name = "bulk"

    def __init__(self, problem: Problem, workload: Workload) -> None:
        from qpalgebra._elements.engine import KernelEngine

        super().__init__(problem, workload)
        engine = functools.cache(functools.partial(KernelEngine, self.modes, problem.operators))
        self._blocks = [
            (bra.state, ket.state, rows, columns, engine(bra.configs, ket.configs))
            for bra, ket, rows, columns in problem.blocks()
        ]
        self._summed = workload.size > 1
        self.work_bytes = max((block[-1].work_bytes for block in self._blocks), default=0)

    @staticmethod
    def cost(problem: Problem, workload: Workload) -> float:
        modes, operators = problem.modes, problem.operators
        fields = sum(5e-10 * operator.field_cost() + 2e-8 * modes**2 for operator in operators)
        time = 3e-8 * math.prod(problem.shape)
        for bra, ket, _, _ in problem.blocks():
            time += 2e-3 + 1e-6 * modes**2 + 5e-9 * modes**3 + fields
            if bra.longest + ket.longest >= 4:  # enough to contract with all four legs
                used = len(bra.used) + len(ket.used)
                time += sum(
                    1e-3 + 2e-10 * op.coefficient_cost(used) for op in operators if op.parts
                )
        return time

    def _add(self, values: Array, points: Points, threads: int, report: Report) -> Array:
        moduli = np.zeros((self.shape[0], 1, 1))
        done, total = 0, points.size * len(self._blocks)

        def report_part(fraction: float) -> None:
            report((done + fraction) / total)

        for torus in points.tori(self.modes):
            for bra, ket, rows, columns, engine in self._blocks:
                bra_form, ket_form = excited_form(bra), torus.moved(excited_form(ket))
                bra_rows = _frame(bra.dag())[: self.modes]
                ket_rows = torus.moved_rows(_frame(ket)[self.modes :])
                reference = 0.0
                if self._summed:
                    norms = log_norm(bra_form) + log_norm(ket_form)
                    reference = REFERENCE_OVERLAP * math.exp(min(norms, 700))
                target = values[:, :, rows, columns]
                for turn, weights in zip(torus.turns, torus.weights.T, strict=True):
                    # One set of weights needs no second copy of a result that may be huge.
                    direct = len(weights) == 1 and target.flags.c_contiguous
                    out = target[0] if direct else np.zeros(engine.shape, complex)
                    for point in range(torus.gauge_size):
                        factors, weight = torus.gauge(point)
                        sizes = engine.add(
                            out,
                            split_pair(bra_form, with_factors(ket_form, turn * factors)),
                            bra_rows,
                            rows_with_factors(ket_rows, turn * factors),
                            weight=complex(weight * weights[0] if direct else weight),
                            reference=reference,
                            threads=threads,
                            report=report_part,
                        )
                        moduli[:, 0, 0] += sizes * (1 if direct else np.abs(weights).max())
                        done += 1
                    for part, weight in zip(() if direct else target, weights, strict=False):
                        part += weight * out
        return moduli


def _frame(state: State) -> Array:
    """The quasiparticles; a state that has none is never excited."""
    return np.eye(2 * state.space.modes) if state.frame is None else state.frame
