"""From an estimate to cash flows and reserves, and how sure they are."""
