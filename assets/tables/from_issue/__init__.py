"""The steps from the spells to the estimates from issue, with their cash flows and reserves."""
