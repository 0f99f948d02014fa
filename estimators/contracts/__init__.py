"""One contract that many policies share: its payments, its technical basis, and discounting."""
