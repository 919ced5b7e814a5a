#!/bin/bash
# Builds and runs the examples and the test against an installed library. Run it as root in a network namespace of its
# own, with ISOFIELD set to the program: unshare --net bash c/tests/run.sh PREFIX
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
export PKG_CONFIG_PATH=$1/lib/pkgconfig
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader
export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_rmaps_base_oversubscribe=1
ip link set lo up
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
read -ra flags < <(pkg-config --cflags --libs isofield)
strict=(-Wall -Wextra -Werror)
[[ $(ldd "$1/lib/libisofield.so") != *libmpi* ]]

printf 'x,y,z\n0,0,1\n0.6,-0.8,0\n' >points.csv
"$ISOFIELD" sample sphere -j 2 --nu 0.5 --range '2 + z' --tol 1e-8 --seed 7 --first 3 -n 18 --probes points.csv -o a.h5
cc -std=c99 "${strict[@]}" "$root/tests/interface.c" "${flags[@]}" -lm -pthread -o interface
python3 -c 'import h5py; print(*h5py.File("a.h5")["probes/values"][:].ravel())' | ./interface

# The exact means are 2π exp(σ²/2) and exp(σ²/2).
mpicc -std=c99 "${strict[@]}" "$root/examples/monte_carlo.c" "${flags[@]}" -lm -o monte_carlo
mpirun -n 2 ./monte_carlo | tee estimate
awk '{ exit !($4 < 0.2 && ($2 - 7.12)^2 < (4 * $4)^2) }' estimate
gfortran -std=f2008 "${strict[@]}" -fcheck=bounds "$(pkg-config --variable=fortran isofield)" "$root/examples/plate.f90" \
    "${flags[@]}" -o plate
./plate | tee stiffness
awk '/^mean/ && ($3 - 1.02)^2 < 0.04^2 || /^median/ && $3 == 1 { right++ } END { exit right != 2 }' stiffness
