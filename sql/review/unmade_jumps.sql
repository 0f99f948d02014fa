-- One row for each jump of the model that no spell ends in, with the spells that could have.
with moves as (select state, target, count(*) as spells from spells group by all)

select
    model.state,
    model.target,
    (select coalesce(sum(spells), 0) from moves where moves.state = model.state) as at_risk,
    model.target in (select target from moves where target <> state) as is_entered_otherwise
from (values {% for j, k in transitions %}({{ j }}, {{ k }}){{ ", " if not loop.last }}{% endfor %}) as model (state, target)
anti join moves using (state, target)
order by all
