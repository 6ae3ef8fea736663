"""What a run does with the results that are there: resume, set them aside, or remove them."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from sweep.errors import StudyError, located
from sweep.store import earlier, identity, layout, names
from sweep.store.drawings import REPORT, in_the_way
from sweep.store.format import study_in
from sweep.store.output import Output
from sweep.study.study import Study, counters_in, with_analyses


class Plan:
    """Nothing is written until `begin`."""

    def __init__(self, study: Study, output: Output, overwrite: bool) -> None:
        self._output, stored = output, output.attributes()
        self._clearing = overwrite and stored is not None
        self._changes = identity.changes(stored, study) if stored and not overwrite else []
        if self._changes and not output.local:  # there, moving is too dear
            raise StudyError(
                "it holds other results:\n"
                + "".join(f"    {line}\n" for line in self._changes[:8])
                + "Choose another place with `out`, or replace them with `overwrite=True`.",
                file=output.shown,
            )
        self.asked = study.tables.analyses()
        self._go_on_from(study, None if overwrite or self._changes else stored)
        # What was added may bear on an analysis that is there, whose results must then be kept too.
        stale = [k for k in self.asked if self._inputs.get(k, self.owners[k]) != self.owners[k]]
        if stale and output.local:
            self._changes = [f"[{stale[0]}] makes use of what was added"]
            self._go_on_from(study, None)

    def _go_on_from(self, study: Study, kept: Mapping[str, Any] | None) -> None:
        self._resolved = identity.merged(study_in(kept) if kept else {}, study.to_dict())
        self._finished = set(kept["finished"].split() if kept else ())
        self._inputs = json.loads(kept["inputs"]) if kept else {}
        self.undone = self.asked.keys() - self._finished
        self.study = with_analyses(study, self._resolved)
        """With the further analyses that the store keeps."""
        self.owners = identity.fingerprints(self.study, self._resolved)
        self.outputs = identity.digest(self._resolved.get("outputs"))

    def check(self, size: int, figures: bool) -> None:
        """Refuse now what would fail after the computing."""
        output = self._output
        with located(file=output.shown):
            output.check_room(size, reusing=not self._changes)
            moving = self._changes and REPORT in output.drawings.listed()
            if figures and not moving and output.drawings.foreign([REPORT]):
                raise StudyError(in_the_way(REPORT))

    def begin(self, note: Callable[[str], None]) -> None:
        output, changes = self._output, self._changes
        if self._clearing:
            layout.abandon(output.data)
            output.clear()
        if changes:
            folder = earlier.set_aside(output.root)
            note(
                f"The earlier results are now in {output.shown.rstrip('/')}/{folder.name} "
                f"({changes[0]}{', and more' * (len(changes) > 1)})."
            )
        output.tidy()
        untouched = sorted(self._finished - self.asked.keys())
        inputs = self._inputs | {name: self.owners[name] for name in self.asked}
        renamed = names.escaped(self.study.grid.dimensions)
        layout.begin(output.data, self._resolved, untouched, inputs, renamed)
        layout.annotate(output.data, "", {"counters": " ".join(counters_in(self.study))})
        if changes:
            shared = {owner + part for owner in self.owners.values() for part in ("", self.outputs)}
            earlier.carry_over(folder, output.data, shared)

    def finish(self) -> None:
        finished = self._finished | self.undone
        layout.finish(self._output.data, sorted(finished), finished >= self.owners.keys())
