import pytest

import islands
from islands.archipelago.settings import make_settings
from islands.experiment.storage.upgrade import settings_from_format_4


def test_a_number_that_became_a_constant_is_unknown_except_in_a_store():
    tuning = {"ruin": {"favourites": 3, "most_tasks": 32}, "tabu": {"shuffled": 0.1}}
    with pytest.raises(islands.InputError, match="favourites"):
        make_settings({"tuning": tuning})
    settings_from_format_4(stored := {"tuning": tuning})
    assert make_settings(stored).options["tuning"] == {"ruin": {"most_tasks": 32}}
