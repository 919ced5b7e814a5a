/* A Monte Carlo study in an MPI program, in which each rank draws its own samples.
 *
 *   mpicc monte_carlo.c $(pkg-config --cflags --libs isofield) -lm && mpirun -n 2 ./a.out
 *
 * The "solver" finds the resistance of a wire around the equator, whose resistivity exp(u) is lognormal. */
#include <math.h>
#include <mpi.h>
#include <stdio.h>

#include <isofield.h>

enum { SEGMENTS = 200, BATCH = 16, SAMPLES = 256 };

static void check(int has_failed)
{
    if (has_failed) {
        fprintf(stderr, "error: %s\n", isofield_last_error());
        MPI_Abort(MPI_COMM_WORLD, 1);
    }
}

int main(int argc, char **argv)
{
    const double step = 2 * acos(-1.0) / SEGMENTS;
    static double points[SEGMENTS][3], resistivity[BATCH][SEGMENTS];
    double sums[2] = {0, 0};
    int rank, ranks;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);

    for (int k = 0; k < SEGMENTS; k++) {
        points[k][0] = cos(k * step);
        points[k][1] = sin(k * step);
    }
    isofield_sampler *sampler =
        isofield_new("sphere --nu 1 --range 0.8 --sigma 0.5 --covariance-error 0.05 --transform 'exp(u)' --threads 1");
    check(sampler == NULL);
    check(isofield_set_points(sampler, &points[0][0], SEGMENTS));

    /* All ranks share one seed and take other places in its sequence, so their number does not change the result. */
    for (int first = rank * BATCH; first < SAMPLES; first += ranks * BATCH) {
        check(isofield_sample(sampler, 1, first, BATCH, &resistivity[0][0]));
        for (int sample = 0; sample < BATCH; sample++) {
            double resistance = 0;
            for (int k = 0; k < SEGMENTS; k++) {
                resistance += step * resistivity[sample][k];
            }
            sums[0] += resistance;
            sums[1] += resistance * resistance;
        }
    }
    isofield_free(sampler);

    MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    const double mean = sums[0] / SAMPLES, variance = (sums[1] - SAMPLES * mean * mean) / (SAMPLES - 1);
    if (rank == 0) {
        printf("resistance %.4f +- %.4f\n", mean, sqrt(variance / SAMPLES));
    }
    MPI_Finalize();
    return 0;
}
