"""The main job: warm starts, then the swarm, then Ipopt, then the proof."""

from collections.abc import Sequence
from dataclasses import dataclass

from dgplace.budget import Budget
from dgplace.errors import OptionError
from dgplace.heuristics.encoding import Encoding
from dgplace.heuristics.pso import Swarm, run_swarm
from dgplace.plan import Plan
from dgplace.proof.search import Proof, search
from dgplace.runners.ledger import Ledger
from dgplace.runners.methods import Method
from dgplace.runners.nlp import Resizer

_SITE_SETS_RESIZED = 3


@dataclass(frozen=True)
class Pipeline:
    ledger: Ledger
    methods: Sequence[Method]
    resizer: Resizer
    seed: int
    gap: float
    budget: Budget

    def run(self) -> Proof | None:
        """Fill the ledger. The early stages get a share of the time, and the proof the rest."""
        starts = self._warm_starts(self.budget.share(0.15))
        swarmed = self._swarm(starts, self.budget.share(0.2))
        resized = self._resize_best(swarmed or starts, self.budget.share(0.3))
        proof = self._prove()
        if proof and proof.feasible and proof.plan.sites not in resized:
            self._resize(proof.plan, self.budget)
        return proof

    def _warm_starts(self, budget: Budget) -> list[Plan]:
        for method in self.methods:
            budget.report(f"warm start: {method.name}")
            with self.ledger.step("warm_starts", method.name, passing=OptionError):
                if budget.spent() and self.ledger.verdicts:
                    self.ledger.skip("not run: the time for warm starts was up")
                else:
                    self.ledger.enter(method.run(self.ledger.problem, self.seed, budget))
        return self._starts()

    def _starts(self) -> list[Plan]:
        """The plans so far that the later stages can hold, best first."""
        most = self.ledger.problem.units
        return [v.plan for v in self.ledger.ranked() if len(v.plan.units) <= most]

    def _swarm(self, starts: list[Plan], budget: Budget) -> list[Plan]:
        plans: list[Plan] = []
        if not budget.spent():
            budget.report("particle swarm")
            with self.ledger.step("pso", "pso"):
                problem = self.ledger.problem
                swarm = Swarm(64, min(20 + 10 * problem.units, 150))
                plans = run_swarm(Encoding(problem), swarm, starts, self.seed, budget.spent).plans
                self.ledger.enter(plans[0])
        return plans

    def _resize_best(self, plans: list[Plan], budget: Budget) -> set[tuple[str, ...]]:
        chosen = plans[:_SITE_SETS_RESIZED]
        for plan in chosen:
            self._resize(plan, budget)
        return {plan.sites for plan in chosen}

    def _resize(self, plan: Plan, budget: Budget) -> None:
        if plan.units and not budget.spent():
            name = f"sizes at {', '.join(plan.sites)}"
            budget.report(f"NLP: {name}")
            with self.ledger.step("nlp", name):
                self.ledger.enter(*self.resizer.resize(plan, budget))

    def _prove(self) -> Proof | None:
        """Runs even when the time is up: its first turn is short, and gives the gap."""
        proof, start = None, next(iter(self._starts()), Plan())
        self.budget.report("proof")
        with self.ledger.step("proof", "search over sites"):
            proof = search(self.ledger.problem, start, self.gap, self.budget)
            self.ledger.enter(proof.plan)
        return proof
