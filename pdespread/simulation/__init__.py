"""Run a plan: its events, zones and triggers, and the recording of its frames."""

from .recording import add_frame, frame_times, open_recorder
from .run import Run
from .stages import coming_equations, coming_pulses
from .start import starting_equation, starting_mask, starting_state
from .tracking import last_switch
from .whole_run import final_summary, record_run
