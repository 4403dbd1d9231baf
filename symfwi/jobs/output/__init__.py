"""What a run leaves: its folder (`folder.py`), and an inversion's `report.py` on a `page.py`."""
