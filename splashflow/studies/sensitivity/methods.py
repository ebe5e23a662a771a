"""Choose the procedure for a method of `splashflow sensitivity`."""

from dataclasses import asdict, replace
from pathlib import Path

from splashflow.errors import invalid
from splashflow.experiment.redesign import Redesign
from splashflow.experiment.request import Request
from splashflow.options.run import PathLike
from splashflow.studies import Procedure
from splashflow.studies.bifurcation.procedure import Bifurcation
from splashflow.studies.bifurcation.question import Question
from splashflow.studies.sensitivity.factor_table import read_factor_table
from splashflow.studies.sensitivity.procedure import Sensitivity


def procedure_for(
    request: Request,
    method: str,
    asked: Redesign,
    factor_table: PathLike | None,
    question: Question,
) -> Procedure:
    """Return the study of the factors in `asked` and in the table. `question` is for bifurcation."""
    table = read_factor_table(Path(factor_table)) if factor_table else None
    if table:
        asked = table.added_to(asked)
    if method == "bifurcation":
        if table:
            question = replace(question, decreasing=(*question.decreasing, *table.decreasing))
        return Bifurcation(request, asked, question)
    for name, value in asdict(question).items():
        if value != getattr(Question(), name):
            raise invalid(
                f"{name} is only for bifurcation", "give --method bifurcation, or remove it"
            )
    return Sensitivity(request, method, asked)
