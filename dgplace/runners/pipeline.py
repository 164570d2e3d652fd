"""The main job: warm starts, then the swarm, then Ipopt, then the proof."""

from dataclasses import dataclass

from dgplace.budget import Budget
from dgplace.heuristics.current_injection import current_injection
from dgplace.heuristics.pso import best_site_sets
from dgplace.plan import Plan
from dgplace.proof.search import Proof, search
from dgplace.runners.ledger import Ledger
from dgplace.runners.nlp import Resizer

WARM_STARTS = {"current-injection": current_injection}

_SITE_SETS_RESIZED = 3


@dataclass(frozen=True)
class Pipeline:
    ledger: Ledger
    resizer: Resizer
    seed: int
    gap: float
    budget: Budget

    def run(self) -> Proof | None:
        """Fill the ledger. The early stages get a share of the time, and the proof the rest."""
        starts = self._warm_starts()
        swarmed = self._swarm(starts, self.budget.share(0.2))
        resized = self._resize_best(swarmed or starts, self.budget.share(0.3))
        proof = self._prove()
        if proof and proof.feasible and proof.plan.sites not in resized:
            self._resize(proof.plan, self.budget)
        return proof

    def _warm_starts(self) -> list[Plan]:
        for name, method in WARM_STARTS.items():
            self.budget.report(f"warm start: {name}")
            with self.ledger.step("warm_starts", name):
                self.ledger.enter(method(self.ledger.problem))
        return [verdict.plan for verdict in self.ledger.ranked()]

    def _swarm(self, starts: list[Plan], budget: Budget) -> list[Plan]:
        plans: list[Plan] = []
        if not budget.spent():
            budget.report("particle swarm")
            with self.ledger.step("pso", "pso"):
                plans = best_site_sets(self.ledger.problem, starts, self.seed, budget)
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
        proof, ranked = None, self.ledger.ranked()
        self.budget.report("proof")
        with self.ledger.step("proof", "search over sites"):
            proof = search(
                self.ledger.problem, ranked[0].plan if ranked else Plan(), self.gap, self.budget
            )
            self.ledger.enter(proof.plan)
        return proof
