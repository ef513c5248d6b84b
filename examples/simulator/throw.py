"""Stands in for a simulator that knows nothing of pso-mpi: a ball thrown with 100 J, against drag."""

import math
import sys
from pathlib import Path

given = dict(line.split() for line in Path(sys.argv[1]).read_text().splitlines())
angle, mass = math.radians(float(given["angle"])), float(given["mass"])
drag = {"smooth": 1.2e-3, "dimpled": 0.7e-3, "rough": 1.6e-3}[given["finish"]] / mass
speed, step = math.sqrt(2 * 100 / mass), 1e-3
x, y, vx, vy = 0.0, 0.0, speed * math.cos(angle), speed * math.sin(angle)
while y >= 0:
    slowing = drag * math.hypot(vx, vy) * step
    vx, vy = vx - slowing * vx, vy - slowing * vy - 9.81 * step
    x, y = x + vx * step, y + vy * step
Path("throw.out").write_text(f"range = {x - y * vx / vy} m\nlanding speed = {math.hypot(vx, vy)} m/s\n")
