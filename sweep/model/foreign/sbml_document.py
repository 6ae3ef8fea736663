"""Opening an SBML text safely, and refusing by name what cannot be run."""

import re
from collections.abc import Callable
from typing import Any
from xml.parsers import expat

import libsbml

from sweep.errors import StudyError
from sweep.model.foreign.draft import unsupported

_DEPTH = 250  # of elements: libsbml recurses, and would crash
_HARMLESS = ("layout", "render", "groups", "l3v2extendedmath")  # packages that change no number
_DRAWING = re.compile(r"[Pp]ackage '?(layout|render)")
_PACKAGE = re.compile(r"sbml\.org/sbml/level3/version\d+/(\w+)/version")
_STAGES = (libsbml.LIBSBML_CAT_IDENTIFIER_CONSISTENCY, libsbml.LIBSBML_CAT_GENERAL_CONSISTENCY)
_UNCHECKED = (
    libsbml.LIBSBML_CAT_UNITS_CONSISTENCY,
    libsbml.LIBSBML_CAT_MATHML_CONSISTENCY,
    libsbml.LIBSBML_CAT_SBO_CONSISTENCY,
    libsbml.LIBSBML_CAT_OVERDETERMINED_MODEL,
    libsbml.LIBSBML_CAT_MODELING_PRACTICE,
)
# The errors by which a file says two things of one quantity, so that reading it would lose one.
_AMBIGUOUS = {
    libsbml.DuplicateComponentId,
    libsbml.DuplicateLocalParameterId,
    libsbml.MultipleAssignmentOrRateRules,
    libsbml.MultipleEventAssignmentsForId,
    libsbml.EventAndAssignmentRuleForId,
    libsbml.MultipleInitAssignments,
    libsbml.InitAssignmentAndRuleForSameId,
    libsbml.BothAmountAndConcentrationSet,
    libsbml.NonBoundarySpeciesAssignedAndUsed,
    libsbml.NonConstantSpeciesUsed,
    libsbml.InvalidSpeciesReference,
    libsbml.InvalidAssignRuleVariable,
    libsbml.InvalidRateRuleVariable,
    libsbml.InvalidInitAssignSymbol,
    libsbml.InvalidEventAssignmentVariable,
}


def place_of(element: Any) -> str:
    """As in 'line 12, reaction R1'."""
    name = element.getId() if hasattr(element, "getId") else ""
    return f"line {element.getLine()}, {element.getElementName()} {name or ''}".rstrip()


def _screen(text: str) -> None:
    """Before libsbml sees it: no entities, no endless nesting, no package that matters."""
    parser, depth = expat.ParserCreate(namespace_separator=" "), 0

    def line() -> str:
        return f"line {parser.CurrentLineNumber}"

    def doctype(*_: Any) -> None:
        raise unsupported("a DOCTYPE can define entities and name other files, and is", line())

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > _DEPTH:
            raise StudyError(f"it is nested over {_DEPTH} deep. Write it more flatly.", line())
        if depth == 1 and name.split()[-1] != "sbml":
            raise StudyError(
                f"it holds <{name.split()[-1][:40]}>, not <sbml>. Is it the right file?"
            )
        for package in _PACKAGE.findall(name):
            if package not in _HARMLESS:
                raise unsupported(f"it uses the SBML package '{package}', which is", line())

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartDoctypeDeclHandler = doctype
    parser.StartElementHandler, parser.EndElementHandler = start, end
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        problem = f"not valid XML: {expat.ErrorString(error.code)}. Mend it, or export it again."
        raise StudyError(problem, f"line {error.lineno}") from None


def opened(text: str) -> Any:
    """The document, which owns its model. The text is decoded already, whatever it declares."""
    declared = re.match(r"\s*(<\?xml\s[^>]*\?>)?", text)
    assert declared
    lines = "\n" * declared[0].count("\n")
    text = f'<?xml version="1.0" encoding="UTF-8"?>{lines}{text[declared.end() :]}'
    _screen(text)
    document = libsbml.readSBMLFromString(text)
    _refuse_errors(document, lambda error: not _cosmetic(error))
    model = document.getModel()
    if model is None:
        raise StudyError("it holds no model. Is it the right file?")
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise unsupported("algebraic rules are", place_of(rule))
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise unsupported("fast reactions are", place_of(reaction))
    for event in model.getListOfEvents():
        delay = event.getDelay().getMath() if event.isSetDelay() else None
        if delay is not None and not (delay.isNumber() and delay.getValue() == 0):
            raise unsupported("events with a delay are", place_of(event))
        if event.isSetPriority() and event.getPriority().isSetMath():
            raise unsupported("events with a priority are", place_of(event))
    # libsbml stops at the first stage that finds an error, so each is asked on its own.
    for stage in _STAGES:
        document.getErrorLog().clearLog()
        for category in (*_STAGES, *_UNCHECKED):
            document.setConsistencyChecks(category, category == stage)
        document.checkConsistency()
        _refuse_errors(document, lambda error: error.getErrorId() in _AMBIGUOUS)
    return document


def _refuse_errors(document: Any, matters: Callable[[Any], bool]) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and matters(error):
            words = " ".join(error.getShortMessage().split()).rstrip(".")
            problem = f"not valid SBML: {words}. Mend it, or export it again."
            raise StudyError(problem, f"line {error.getLine()}")


def _cosmetic(error: Any) -> bool:
    """Faults in annotations, notes and drawings."""
    code = error.getErrorId()
    drawing = error.getPackage() in ("layout", "render") or _DRAWING.search(error.getMessage())
    return bool(10401 <= code <= 10404 or 10801 <= code <= 10805 or drawing)
