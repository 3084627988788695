"""Islands that improve different regions of one shared plan. `shared_plan.py` has the method."""
