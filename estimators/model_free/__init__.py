"""Each policy's own payments on its observed history: as they were paid, and as `saj` weighs them."""
