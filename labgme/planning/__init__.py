"""What can be certified of an expected state, in how many shots and how long."""

from labgme.planning.forecasts import Forecast as Forecast
from labgme.planning.forecasts import Plan as Plan
from labgme.planning.forecasts import plan as plan
from labgme.planning.improvements import Improvement as Improvement
from labgme.planning.ladder import Rung as Rung
