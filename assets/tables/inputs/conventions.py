"""How the extract is to be read, decided once for all its rows."""

from dataclasses import asdict

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.tables.conventions import labels, shapes, times
from scaledflow.assets.tables.conventions.inquiry import Inquiry
from scaledflow.assets.tables.inputs.histories import histories, states
from scaledflow.assets.tables.inputs.sources import extract

# Each may lean on those before it.
_TESTS = (
    *(shapes.next_row_says_to, shapes.row_for_each_risk, shapes.column_for_each_state, shapes.overlapping_files),
    *(shapes.factors_in_per_cent, labels.spellings),
    *(times.open_values, times.inclusive_ends, times.rounded_months, times.newest_first),
)


def _what_is_stated(settings: Settings) -> object:
    keys = {"states", "time_unit", "ends", "order", "zero", "whole_months", "factor_unit", "labels"}
    named = labels.named_texts(settings), [terms.where for terms in settings.segments], settings.valuation.segment_by
    return settings.data.model_dump(include=keys), settings.as_of is None, named


@step("experience", deps=[extract, histories, states], reads=_what_is_stated, also=["labels", "spellings"])
def conventions(run: Run) -> Details:
    """One row for each convention that the extract was taken to follow, and whether that is sure."""
    run.warehouse.put("labels", labels.state_labels(run))
    inquiry = Inquiry(run)
    for test in _TESTS:
        test(inquiry)
    run.warehouse.execute("create or replace table conventions (reading varchar, is_sure boolean)")
    for reading in (*inquiry.notes, *inquiry.doubts):
        run.warehouse.execute("insert into conventions values (?, ?)", [reading, reading in inquiry.notes])
    return {"read": asdict(inquiry.read), "notes": inquiry.notes, "doubts": inquiry.doubts}
