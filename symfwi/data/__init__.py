"""Models, surveys and records: plain containers that check their own contents."""
