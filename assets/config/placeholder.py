"""Whether a contract is still the one that `init` wrote."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

from scaledflow.assets.config.settings import PaymentSection, Settings


def placeholder_mark(payments: Sequence[Mapping[str, Any] | PaymentSection]) -> str:
    """Changes with any edit to the payments but one of layout."""
    written = (PaymentSection.model_validate(payment).model_dump_json(exclude_defaults=True) for payment in payments)
    return hashlib.sha256("".join(written).encode()).hexdigest()[:8]


def is_placeholder(settings: Settings) -> bool:
    return settings.placeholder == placeholder_mark(settings.payments)
