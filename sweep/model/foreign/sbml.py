"""An SBML model as equations. Each id keeps the meaning that it has in the file's mathematics."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from sweep import limits
from sweep.errors import StudyError
from sweep.model import expression
from sweep.model.expression import Call, Expression, checked
from sweep.model.foreign import mathml
from sweep.model.foreign.draft import Conversion, Draft, call, number, over
from sweep.model.foreign.sbml_document import opened, place_of
from sweep.model.model import Event


def read(text: str) -> Draft:
    document = opened(text)
    return _Reader(document.getModel()).draft


class _Reader:
    def __init__(self, model: Any) -> None:
        self._model = model
        self.draft = draft = Draft(model.getName() or model.getId() or None)
        self._species = {species.getId(): species for species in model.getListOfSpecies()}
        reactions = list(model.getListOfReactions())
        holders = [*self._species.values(), *model.getListOfCompartments()]
        holders += [*model.getListOfParameters(), *(r for x in reactions for r, _ in _sides(x))]
        self._holders = {holder.getId(): holder for holder in holders if holder.isSetId()}
        self._lambdas = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        draft.declare([*self._holders, *(r.getId() for r in reactions), *self._lambdas])
        self._entered: set[str] = set()

        self._rates: dict[str, Expression] = {}
        for rule in (rule for rule in model.getListOfRules() if rule.isSetMath()):
            table = self._rates if rule.isRate() else draft.definitions
            table[self._named(rule.getVariable(), rule)] = self._math(rule)
        self._flows = self._reactions(reactions)
        draft.events = list(self._events())
        self._starts = {
            self._named(assignment.getSymbol(), assignment): self._math(assignment)
            for assignment in model.getListOfInitialAssignments()
            if assignment.isSetMath()
        }
        self._sort()
        if model.getNumConstraints():
            draft.notes.append("Its constraints are not checked. They change no value.")

    def _named(self, name: str, element: Any) -> str:
        if name not in self.draft.names or name in self._lambdas:
            raise StudyError(f"'{name}' is not declared. Declare it.", place_of(element))
        return self.draft.names[name]

    def _math(self, element: Any, local: Mapping[str, str] = {}, node: Any = None) -> Expression:
        def named(name: str) -> Expression:
            return local.get(name) or self._named(name, element)

        def applied(name: str, arguments: list[Expression]) -> Expression:
            ours = self._function(name, element)
            return Call(ours, tuple(arguments)) if arguments else ours

        place = place_of(element)
        return checked(mathml.tree(node or element.getMath(), place, named, applied), place)

    def _function(self, name: str, caller: Any) -> str:
        """Only those that are called are read."""
        written, draft = self._lambdas.get(name), self.draft
        if written is None or written.getBody() is None:
            raise StudyError(f"the function '{name}' is not defined. Define it.", place_of(caller))
        if name not in self._entered:
            self._entered.add(name)
            order = [written.getArgument(k).getName() for k in range(written.getNumArguments())]
            scope = Draft()
            scope.declare(order)
            body = self._math(written, scope.names, written.getBody())
            if order:
                draft.functions[draft.names[name]] = [scope.names[x] for x in order], body
            else:
                draft.definitions[draft.names[name]] = body
        return draft.names[name]

    def _reactions(self, reactions: list[Any]) -> dict[str, list[Expression]]:
        """Each reaction's rate becomes a definition. Gives the terms that change each amount."""
        flows: dict[str, list[Expression]] = {}
        for reaction in reactions:
            law, flux, local = reaction.getKineticLaw(), self.draft.names[reaction.getId()], {}
            if law is None or not law.isSetMath():
                raise StudyError("it has no kinetic law. Give it one.", place_of(reaction))
            for own in (law.getParameter(k) for k in range(law.getNumParameters())):
                local[own.getId()] = name = self.draft.fresh(f"{reaction.getId()}_{own.getId()}")
                self.draft.parameters[name] = own.getValue() if own.isSetValue() else math.nan
            self.draft.definitions[flux] = self._math(law, local)
            for reference, sign in _sides(reaction):
                name = self._named(reference.getSpecies(), reference)
                species = self._species.get(reference.getSpecies())
                if species is None or species.getBoundaryCondition() or species.getConstant():
                    continue
                count = self._stoichiometry(reference)
                term = flux if count == 1 else call("product", count, flux)
                flows.setdefault(name, []).append(term if sign > 0 else call("negative", term))
        return flows

    def _stoichiometry(self, reference: Any) -> Expression:
        if reference.isSetStoichiometryMath():
            return self._math(reference.getStoichiometryMath())
        if reference.isSetId() and reference.getLevel() > 2:
            return self.draft.names[reference.getId()]
        value = reference.getStoichiometry() / reference.getDenominator()
        if not math.isfinite(value):
            raise StudyError("its stoichiometry is not given. Give it.", place_of(reference))
        return number(value)

    def _events(self) -> Iterator[Event]:
        taken = Draft()
        for k, event in enumerate(self._model.getListOfEvents(), 1):
            trigger = event.getTrigger()
            values = {
                self._named(assignment.getVariable(), assignment): self._math(assignment)
                for assignment in event.getListOfEventAssignments()
                if assignment.isSetMath()
            }
            if trigger is None or not trigger.isSetMath() or not values:
                continue  # it never fires, or does nothing
            condition = self._math(trigger)
            if not expression.is_condition(condition):
                condition = call("!=", condition, 0.0)
            yield Event(
                taken.fresh(event.getId() or f"event{k}"),
                "when",
                (condition,),
                values,
                initially=event.getLevel() > 2 and not trigger.getInitialValue(),
                from_trigger=event.getUseValuesFromTriggerTime() and k > 1,
                persistent=event.getLevel() < 3 or trigger.getPersistent() or k == 1,
            )

    def _volume(self, holder: Any) -> str | None:
        """For a species whose id stands for a concentration."""
        if holder.getId() not in self._species or holder.getHasOnlySubstanceUnits():
            return None
        volume = self._named(holder.getCompartment(), holder)
        compartment = self._holders[holder.getCompartment()]
        return None if compartment.getSpatialDimensionsAsDouble() == 0 else volume

    def _start(self, holder: Any) -> Expression | None:
        name = self.draft.names[holder.getId()]
        if name in self._starts:
            return self._starts[name]
        if (value := _given(holder)) is None:
            return None
        if not math.isfinite(value):
            problem = f"its value is {value}, which is not supported. Give a number."
            raise StudyError(problem, place_of(holder))
        amount = holder.getId() in self._species and holder.isSetInitialAmount()
        if holder.getId() not in self._species or amount != bool(self._volume(holder)) or not value:
            return number(value)
        volume = self._named(holder.getCompartment(), holder)
        compartment = self._holders[holder.getCompartment()]
        size = None if volume in self.draft.definitions else self._start(compartment)
        given = Conversion(value, volume, amount)
        if isinstance(size, float) and size > 0:
            self.draft.converted[name] = given
            return number(given.at(size))
        return given.tree(number(value))

    def _sort(self) -> None:
        """Make each id a variable, a definition or a parameter."""
        draft, names = self.draft, self.draft.names
        own = {
            names[k]: holder
            for k, holder in self._holders.items()
            if names[k] not in draft.definitions
        }
        moving = {*self._rates, *self._flows, *(name for e in draft.events for name in e.values)}
        volumes = {name: volume for name, holder in own.items() if (volume := self._volume(holder))}
        changing = draft.depending({"t", *moving})
        moving |= {name for name, volume in volumes.items() if volume in changing}
        starts = {name: start for name, h in own.items() if (start := self._start(h)) is not None}
        for name in (name for name in own if name in moving):
            if name not in starts:
                raise StudyError("it has no initial value. Give it one.", place_of(own[name]))
            draft.initial[name] = starts.pop(name)
            draft.equations[name] = self._rates.get(name) or self._reacting(
                name, own[name], volumes
            )
            label = own[name].getName()
            draft.variables[name] = {"label": label} if label and label != name else {}
        self._dilute({name: v for name, v in volumes.items() if v in changing})
        self._fix(starts)
        tables = draft.equations, draft.definitions, draft.initial, draft.constants
        trees = [tree for table in tables for tree in table.values()]
        used = expression.reached([*trees, *(e for event in draft.events for e in event.trees)], {})
        for name in used & own.keys() - draft.equations.keys() - starts.keys():
            raise StudyError("it has no value. Give it one.", place_of(own[name]))
        draft.parameters = {
            k: v for k, v in draft.parameters.items() if k in used or math.isfinite(v)
        }
        for name in draft.variables.keys() & map(names.get, self._species):
            draft.variables[name]["species"] = True
        if not draft.equations:
            draft.equations[clock := draft.fresh("time")], draft.initial[clock] = 1.0, 0.0
            draft.notes.append(f"Nothing in it has a rate, so the variable {clock} is added.")

    def _reacting(self, name: str, holder: Any, volumes: Mapping[str, str]) -> Expression:
        if name not in self._flows:
            return 0.0
        rate = call("sum", *self._flows[name])
        if factor := holder.getConversionFactor() or self._model.getConversionFactor():
            rate = call("product", self._named(factor, holder), rate)
        return over(rate, volumes[name]) if name in volumes else rate

    def _dilute(self, volumes: Mapping[str, str]) -> None:
        """What changes a compartment leaves the amounts in it as they are."""
        draft = self.draft
        growth = {volume: self._rate_of(volume, set(volumes)) for volume in set(volumes.values())}
        for name, volume in volumes.items():
            if name in self._rates or growth[volume] == 0:
                continue
            if (rate := growth[volume]) is None:
                self._as_amount(name, volume)
            else:
                loss = call("negative", over(call("product", name, rate), volume))
                draft.equations[name] = call("sum", draft.equations[name], loss)
        for event in draft.events:
            values = dict(event.values)
            for name, volume in volumes.items():
                if name in draft.equations and (new := draft.with_values(volume, values)) != volume:
                    amount = call("product", values.get(name, name), volume)
                    event.values[name] = checked(over(amount, new), f"event {event.name}")  # type: ignore[index]

    def _as_amount(self, name: str, volume: str) -> None:
        draft, amount = self.draft, self.draft.fresh(f"{name}_amount")
        for table in (draft.equations, draft.initial, *(event.values for event in draft.events)):
            if name in table:
                table[amount] = call("product", table.pop(name), volume)  # type: ignore[index, attr-defined]
        draft.definitions[name] = over(amount, volume)
        del draft.variables[name]
        draft.notes.append(f"The size of {volume} can jump, so {name} is followed as {amount}.")

    def _rate_of(self, tree: Expression, diluted: set[str], depth: int = 0) -> Expression | None:
        """In time. None unless it is a plain and smooth expression."""
        if depth > limits.NESTING // 2 or (isinstance(tree, str) and tree in diluted):
            return None
        if not isinstance(tree, Call):
            if tree in self.draft.definitions:
                return self._rate_of(self.draft.definitions[str(tree)], diluted, depth + 1)
            return 1.0 if tree == "t" else self.draft.equations.get(str(tree), 0.0)
        parts, terms = tree.arguments, []
        for k, part in enumerate(parts):
            if (rate := self._rate_of(part, diluted, depth + 1)) == 0:
                continue
            factors: dict[str, tuple[Expression, ...]] = {
                "sum": (),
                "product": (*parts[:k], *parts[k + 1 :]),
                "negative": (number(-1),),
                "inverse": (number(-1), tree, tree),
                "exp": (tree,),
                "log": (call("inverse", part),),
                "sin": (call("cos", part),),
                "cos": (number(-1), call("sin", part)),
                "power": (tree, call("log", parts[0]))
                if k
                else (parts[-1], call("power", part, call("sum", parts[-1], number(-1)))),
            }
            if rate is None or tree.function not in factors:
                return None
            terms.append(call("product", rate, *factors[tree.function]))
        return call("sum", *terms) if terms else 0.0

    def _fix(self, starts: Mapping[str, Expression]) -> None:
        """Give the constants their values. Those that are plain numbers are parameters."""
        draft = self.draft
        for name, tree in starts.items():
            if expression.names(tree) or draft.inlined(tree) != tree:
                draft.constants[name] = tree
            else:
                draft.parameters[name] = float(expression.evaluate(tree, {}))


def _given(holder: Any) -> Any:
    """The number that an element holds, if any. A species gives an amount or a concentration."""
    match holder.getElementName():
        case "compartment":
            return holder.getSize() if holder.isSetSize() or holder.getLevel() == 1 else None
        case "parameter":
            return holder.getValue() if holder.isSetValue() else None
        case "species" | "specie":
            if holder.isSetInitialAmount():
                return holder.getInitialAmount()
            return holder.getInitialConcentration() if holder.isSetInitialConcentration() else None
    return holder.getStoichiometry()


def _sides(reaction: Any) -> list[tuple[Any, int]]:
    taken, made = reaction.getListOfReactants(), reaction.getListOfProducts()
    return [*((reference, -1) for reference in taken), *((reference, 1) for reference in made)]
