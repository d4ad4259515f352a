"""The scan web service, which speaks spectr's protocol."""
