"""The lithosphere under an ice cap, from maps of the ice and of the elastic thickness.

    D Δ²u + ρ_mantle g u = ρ_ice g h_ice,   with further terms where the rigidity D varies

    python examples/flexure.py        (about 5 s; writes maps.nc, flexure.nc and flexure.png)

A thick craton meets a thin margin, and a rift has no strength at all. The maps are made up here, and saved as NetCDF.
"""

import numpy as np
import xarray
from mpi4py import MPI

from biharm_mpi import File, Plate, plot, solve

MANTLE_DENSITY = 3300.0
ICE_DENSITY = 917.0
GRAVITY = 9.81


def write_maps(path):
    """Write the elastic thickness in km and the ice's thickness in m, on pixels of 8 km."""
    x = xarray.DataArray(np.arange(0, 2401, 8.0), dims="x")
    y = xarray.DataArray(np.arange(0, 1801, 8.0), dims="y")

    in_craton = x > 1100 + 150 * np.sin(y / 200)
    in_rift = ((x - 600) / 70) ** 2 + ((y - 900) / 400) ** 2 < 1
    elastic_thickness = xarray.where(in_craton, 70, 20).where(~in_rift, 0)

    dome = 1 - ((x - 1250) / 750) ** 2 - ((y - 900) / 550) ** 2
    ice_thickness = 3000 * np.sqrt(np.maximum(dome, 0))

    coordinates = {"x": x.assign_attrs(units="km"), "y": y.assign_attrs(units="km")}
    xarray.Dataset({"te": elastic_thickness, "ice": ice_thickness}, coordinates).to_netcdf(path)


if MPI.COMM_WORLD.rank == 0:
    write_maps("maps.nc")
MPI.COMM_WORLD.Barrier()

lithosphere = Plate(  # the maps give the domain and the grid
    young=65e9,
    poisson=0.25,
    thickness=File("maps.nc", dataset="te", scale=1000),
    load=File("maps.nc", dataset="ice", scale=ICE_DENSITY * GRAVITY),
    foundation=MANTLE_DENSITY * GRAVITY,
    boundary="infinite",
    name="flexure under an ice cap",
)
solution = solve(lithosphere)
solution.write("flexure.nc")
rift_deflection = solution.at(600e3, 896e3)
plot(solution, "flexure.png")

if MPI.COMM_WORLD.rank == 0:
    deflection = solution.report["extremes"]["u"]
    print(f"deepest point: {deflection['max']:.1f} m")
    print(f"forebulge: {-deflection['min']:.1f} m")
    print(f"in the rift: {rift_deflection:.3f} m")
