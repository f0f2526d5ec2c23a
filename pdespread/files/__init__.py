"""Text files and tables, read as people save them and written so that they stay data."""

from typing import TYPE_CHECKING

from ..lazy import on_first_use

if TYPE_CHECKING:
    from .ages import age_band, age_bands, is_month_spelt, is_of_ages
    from .archives import check_archive
    from .dates import ORDERS, by_format, month_number, parse_date, unmarked
    from .decimals import NumberReader
    from .flows import Flows, frame_flows, listed_flows, read_flows
    from .grids import has_named_columns, read_grid
    from .group_tables import GroupTable, Labelled
    from .labels import is_total, name_key
    from .locks import in_use, lock_open_file
    from .netcdf import open_netcdf, packed_array
    from .numbers import Faulty, is_missing, is_number, is_suppressed
    from .output import Output, PathLike, check_new, claim, new_file
    from .periods import is_period, parse_period, period_days
    from .rows import Row, is_value
    from .table_files import TOTALS, WORKBOOK_SUFFIXES, read_table
    from .tables import Table, csv_cell, fold, write_csv, write_rows
    from .text import check_file, named_path, read_text

__getattr__, __dir__ = on_first_use(__name__)
