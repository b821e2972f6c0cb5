"""The lithosphere under an ice cap, from maps of the ice and of the elastic thickness.

A thick craton meets a thin margin, and a rift has no strength at all. The maps are made up here, and saved as NetCDF.

python examples/flexure.py        (about 5 s; writes maps.nc, flexure.nc and flexure.png)
"""

import numpy as np
import xarray
from mpi4py import MPI

from biharm_mpi import File, Plate, plot, solve

MANTLE, ICE, GRAVITY = 3300.0, 917.0, 9.81

if MPI.COMM_WORLD.rank == 0:
    x, y = (xarray.DataArray(np.arange(0, end + 1, 8.0), dims=name) for name, end in (("x", 2400), ("y", 1800)))
    craton = x > 1100 + 150 * np.sin(y / 200)
    rift = ((x - 600) / 70) ** 2 + ((y - 900) / 400) ** 2 < 1
    ice = 3000 * np.sqrt(np.maximum(1 - ((x - 1250) / 750) ** 2 - ((y - 900) / 550) ** 2, 0))
    coordinates = {"x": x.assign_attrs(units="km"), "y": y.assign_attrs(units="km")}
    xarray.Dataset({"te": (20 + 50 * craton) * ~rift, "ice": ice}, coordinates).to_netcdf("maps.nc")
MPI.COMM_WORLD.Barrier()

lithosphere = Plate(  # the maps give the domain and the grid
    young=65e9,
    poisson=0.25,
    thickness=File("maps.nc", dataset="te", scale=1000),
    load=File("maps.nc", dataset="ice", scale=ICE * GRAVITY),
    foundation=MANTLE * GRAVITY,
    boundary="infinite",
    name="flexure under an ice cap",
)
solution = solve(lithosphere)
solution.write("flexure.nc")
in_the_rift = solution.at(600e3, 896e3)
plot(solution, "flexure.png")

if MPI.COMM_WORLD.rank == 0:
    deflection = solution.report["extremes"]["u"]
    print(f"deepest point: {deflection['max']:.1f} m\nforebulge: {-deflection['min']:.1f} m")
    print(f"in the rift: {in_the_rift:.3f} m")
