"""Other problems on the env's physics. Pass one as `task=`, or write your own.

Each built-in task is one file in this folder, which you can copy to start from. Only `Traffic` uses a
private name, for its compiled scheduler.
"""

from pass_gym._settings import task as _task
from pass_gym._settings.task import Arrays, Block, Draws, Entry, Outcome, Task
from pass_gym.tasks import link
from pass_gym.tasks.downlink import Downlink
from pass_gym.tasks.energy_efficiency import EnergyEfficiency
from pass_gym.tasks.least_power import LeastPower
from pass_gym.tasks.traffic import Traffic
from pass_gym.tasks.uplink import Uplink

__all__ = [
    "Arrays",
    "Block",
    "Downlink",
    "Draws",
    "EnergyEfficiency",
    "Entry",
    "LeastPower",
    "Outcome",
    "Task",
    "Traffic",
    "Uplink",
    "link",
]

_task.BUILT_IN.update(
    {
        "downlink": Downlink,
        "uplink": Uplink,
        "energy-efficiency": EnergyEfficiency,
        "least-power": LeastPower,
        "traffic": Traffic,
    }
)
