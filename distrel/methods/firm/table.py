"""A table of credits, and credits at a standard. It also chooses the search for each firm amount."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ...model.metric import Metric, combine
from ...model.options import Options
from ...model.repairs import has_random_parts
from ...model.stored import stored
from ...model.study import Credit, Study
from ...problems.maintenance import placements, with_placed_maintenance
from ..columns import metric_columns
from ..details import Details
from ..search import Findings, Memory, Plan, Search
from ..turns import TakingTurns
from .histories import FIGURES, HistoriesSearch
from .question import Question
from .search import FirmSearch

STANDARD = -1  # a turn, beside the numbers of the credits' searches
_NO_PORTFOLIO = 'The resources cannot all be added together, so the credit above is that of the first, "{}".'


@stored("CreditTable")
@dataclass
class TableMemory:
    base: str | None = None  # the firm supply that brings the system to its standard, as a fraction
    open: list[int] = field(default_factory=list)


def _shares_histories(questions: Sequence[Question]) -> bool:
    options = questions[0].options
    studies = [study for each in questions for study in (each.probed, each.other) if study]
    is_walked = options.method == "chronological" or any(study.network.devices for study in studies)
    # With no outages on one side, that system's risk is exact, and probes bracket the answer sooner.
    is_random = all(has_random_parts(study) for study in studies)
    return is_walked and is_random and options.may_sample and questions[0].metric in FIGURES


def _single_search(question: Question, memory: Memory, plan: Plan) -> Search:
    return HistoriesSearch([question], memory) if _shares_histories([question]) else FirmSearch(question, memory, plan)


def _with_one_schedule(study: Study) -> Study:
    """Return the study with its maintenance placed. A change leaves that of the units which it keeps where it is."""
    placed = placements(study)
    if not study.credit:
        return with_placed_maintenance(study, placed)

    def alike(changed: Study) -> Study:
        return with_placed_maintenance(changed, placements(changed, placed))

    resources = {name: alike(changed) for name, changed in study.credit.resources.items()}
    credit = replace(study.credit, study=alike(study.credit.study), resources=resources)
    return replace(with_placed_maintenance(study, placed), credit=credit)


def firm_search(study: Study, options: Options, memory: Memory, plan: Plan) -> Search:
    study = _with_one_schedule(study)
    if study.credit and (study.credit.resources or study.credit.at_standard):
        return CreditTable(study, options, memory, plan)
    return _single_search(Question(study, options), memory, plan)


class CreditTable(TakingTurns):
    """The first credit is that of all the resources together, unless there is no such portfolio."""

    def __init__(self, study: Study, options: Options, memory: Memory, plan: Plan) -> None:
        assert study.credit
        self.study, self.credit, self.options, self.whole_memory, self.plan = study, study.credit, options, memory, plan
        self.memory = memory.recall(TableMemory, lambda: TableMemory(None if self.credit.at_standard else "0"))
        resources = [*self.credit.resources.values()]
        self.has_portfolio = not resources or self.credit.study != resources[0]
        self.changed = [self.credit.study, *resources] if self.has_portfolio else resources

    @cached_property
    def need(self) -> Search:
        study = replace(self.study, analysis="firm_need", credit=None)
        return _single_search(Question(study, self.options), self.whole_memory.part(0), self.plan)

    def _question(self, unchanged: Study, changed: Study) -> Question:
        credit = Credit(changed, self.credit.measure, self.credit.metric)
        study = replace(unchanged, analysis="capacity_credit", standard=None, credit=credit, at=self.study.at)
        return Question(study, self.options, is_in_table=bool(self.credit.resources))

    @cached_property
    def questions(self) -> list[Question]:
        return [self._question(self.study, changed) for changed in self.changed]

    @cached_property
    def searches(self) -> list[Search]:
        """One for all the credits, or one for each."""
        base, memory = Fraction(self.memory.base or 0), self.whole_memory
        if _shares_histories(self.questions):
            return [HistoriesSearch(self.questions, memory.part(1), float(base))]
        added = self.questions[0].placement.added
        questions = [self._question(added(self.study, base), added(changed, base)) for changed in self.changed]
        return [FirmSearch(question, memory.part(1 + number), self.plan) for number, question in enumerate(questions)]

    def worker(self, turn: int) -> Search:
        return self.need if turn == STANDARD else self.searches[turn]

    def turns(self) -> Sequence[int]:
        return self.memory.open

    def _is_met(self, turn: int) -> bool:
        return self.worker(turn).findings().meets(self.options.tolerance)

    def start_round(self) -> bool:
        memory = self.memory
        if memory.base is None and self._is_met(STANDARD):
            need = self.need.findings().metrics["firm_need"]
            placement = self.questions[0].placement
            # A guaranteed need is taken at its upper end, so that the standard is met even where the metric jumps.
            amount, within = need.value if need.ci95 else need.upper, max(need.half_width / 100, 1e-9 * placement.peak)
            memory.base = str(placement.rounded(amount + (0 if need.ci95 else within), within))
        turns = [STANDARD] if memory.base is None else range(len(self.searches))
        memory.open = [turn for turn in turns if not self._is_met(turn)]
        for turn in memory.open:
            if not self.worker(turn).pending():
                self.worker(turn).advance()
        return STANDARD in memory.open and self._is_met(STANDARD)

    def _credits(self) -> list[Metric]:
        if self.memory.base is None:
            return [Metric.between(-math.inf, math.inf)] * len(self.changed)
        if isinstance(shared := self.searches[0], HistoriesSearch):
            return [*map(shared.answer, range(len(self.changed)))]
        return [search.findings().metrics["credit"] for search in self.searches]

    def find(self) -> Findings:
        found = [search.findings() for search in self.searches] if self.memory.base is not None else []
        credits, figures = self._credits(), dict(found[0].figures if found else {})
        work = sum((each.work for each in found), Counter[str]())
        if self.credit.at_standard:
            need = self.need.findings()
            figures, work = {**need.metrics, **need.figures}, work + need.work
        if self.has_portfolio and self.credit.resources:
            is_bounded = all(math.isfinite(each.half_width) for each in credits[1:])
            figures["credit_sum"] = combine(sum, credits[1:]) if is_bounded else Metric.between(-math.inf, math.inf)
        is_enough = bool(found) and all(each.meets(self.options.tolerance) for each in found)
        is_exact = bool(found) and all(each.exact for each in found)
        return Findings({"credit": credits[0]}, is_exact, False, work, is_enough, figures)

    def details(self) -> Details:
        details = self.need.details() if self.credit.at_standard else Details()
        if self.memory.base is not None:
            details.notes += dict.fromkeys(note for search in self.searches for note in search.details().notes)
        if names := [*self.credit.resources]:
            sizes = np.array([question.nameplate for question in self.questions[-len(names) :]])
            columns = metric_columns("credit", self._credits()[-len(names) :])
            details.tables["credits"] = {"id": names, "nameplate": sizes, **columns}
            if len(names) > 1 and not self.has_portfolio:
                details.notes.append(_NO_PORTFOLIO.format(names[0]))
        return details

    def describe(self) -> tuple[str, str]:
        if self.memory.base is None:
            return self.need.describe()
        method, line = self.searches[0].describe()
        return method, f"brought the system to its standard, then {line}" if self.credit.at_standard else line
