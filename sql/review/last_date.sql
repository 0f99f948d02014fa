-- One row: about when the last issue or jump by the valuation date was.
select max(issue + (365.25 * if(target in (no_state(), {{ term_state or -1 }}), 0, stop_years))::int) as day from spells
