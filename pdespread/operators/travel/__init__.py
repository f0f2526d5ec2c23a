"""Travel between regions, as a kernel whose cost is linear in the cells and the table's rows."""

from .districts import Districts
from .trip_models import MODEL_KEYS, modelled_trips
from .trip_table import TABLE_KEYS, Trips, counted_trips, given_flows
from .visits import Travel
