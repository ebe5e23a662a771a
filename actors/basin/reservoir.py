"""One year of a reservoir, day by day. It starts from restart.bin, or half full if there is none."""

import struct
import sys

SUMMER = ("05", "06", "07", "08", "09")
SUMMER_DAYS = 153
RIVER_NEEDS = 4000  # cubic metres a day, which are released before any are delivered
FULL_LEVEL = 20  # metres

capacity = float(sys.argv[1])
try:
    with open("restart.bin", "rb") as restart:  # noqa: PTH123
        [stored] = struct.unpack("<d", restart.read())
except FileNotFoundError:
    stored = capacity / 2
with open("order.csv") as order, open("inflow.csv") as inflow:  # noqa: PTH123
    ordered = float(order.readlines()[1])
    days = [line.split(",") for line in inflow.readlines()[1:]]
delivered = 0.0
for day, flow in days:
    stored = max(stored + float(flow) - RIVER_NEEDS, 0)
    if day[5:7] in SUMMER:
        taken = min(ordered / SUMMER_DAYS, stored)
        stored, delivered = stored - taken, delivered + taken
    stored = min(stored, capacity)
with open("saved.bin", "wb") as saved:  # noqa: PTH123
    saved.write(struct.pack("<d", stored))
print("level,ordered,delivered")
print(f"{FULL_LEVEL * (stored / capacity) ** 0.5:.3f},{ordered:.0f},{delivered:.0f}")
