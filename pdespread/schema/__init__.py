"""From the TOML of a scenario to a checked, frozen plan. Nothing here runs it."""

from .by_group import in_groups
from .changes import NewValues, Paint, ScheduleRow, Wall
from .checks import Table
from .checks import choice as check_choice
from .checks import number as check_number
from .checks import table as check_table
from .document import lookup, plain, read_value, rebased, to_toml
from .loading import find_scenario, load_plan
from .model_table import read_model
from .outbreaks import Outbreak, seeded_shares
from .plan import Plan, new_plan, read_plan
from .reader import names_in, needs
from .region import Region, check_open
from .run_table import as_date, days_since
from .schedules import is_schedule
from .sources import Sources
from .value_tables import given_names
from .where import encode_cells
from .zones import Zone, where_of
