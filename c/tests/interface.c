/* The interface against the program's own values, from several threads, and with bad input. */
#include <assert.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <isofield.h>

enum { SAMPLES = 18 };
static const char MODEL[] = "sphere -j 2 --nu 0.5 --range '2 + z' --tol 1e-8 --threads 2";
static const double POINTS[2][3] = {{0, 0, 1}, {0.6, -0.8, 0}};

static void refused(int status, const char *phrase)
{
    assert(status == 2 && strstr(isofield_last_error(), phrase));
}

static void *draw(void *values)
{
    assert(!*isofield_last_error());
    isofield_sampler *sampler = isofield_new(MODEL);
    assert(sampler && !isofield_set_points(sampler, &POINTS[0][0], 2));
    assert(!isofield_sample(sampler, 7, 3, SAMPLES, values));
    return sampler;
}

/* The reference has the values that the program gives, sample after sample. */
static void threads_draw_the_programs_samples(FILE *reference)
{
    double values[3][2 * SAMPLES], expected;
    pthread_t threads[2];
    void *samplers[2];
    for (int k = 0; k < 2; k++) assert(!pthread_create(&threads[k], NULL, draw, values[k]));
    for (int k = 0; k < 2; k++) assert(!pthread_join(threads[k], &samplers[k]));
    assert(!isofield_sample(samplers[0], 7, 3, SAMPLES, values[2]));
    for (int k = 0; k < 2 * SAMPLES; k++) {
        assert(fscanf(reference, "%lf", &expected) == 1);
        for (int row = 0; row < 3; row++) assert(fabs(values[row][k] - expected) < 1e-6);
    }
    for (int k = 0; k < 2; k++) isofield_free(samplers[k]);
}

/* With linear elements, the mean over a triangle or a square is the mean of its corners. */
static void means_and_normals_on_a_mixed_mesh(void)
{
    const double xyz[5][3] = {{0, 0, 0}, {1, 0, 0}, {1, 1, 0}, {0, 1, 0}, {2, 0.5, 0}};
    const int corners[2][4] = {{0, 1, 2, 3}, {1, 4, 2, -1}};
    double at[5], means[2];
    isofield_sampler *sampler =
        isofield_new_on_mesh("--triangles whole --range 20", &xyz[0][0], 5, &corners[0][0], 2, 4);
    const size_t size = isofield_noise_size(sampler);
    double *normals = calloc(size, sizeof(double));
    assert(size == 8);
    normals[1] = 1, normals[6] = -2;
    refused(isofield_apply(sampler, normals, 1, at), "isofield_set_points");
    assert(!isofield_set_points(sampler, &xyz[0][0], 5) && !isofield_apply(sampler, normals, 1, at));
    assert(!isofield_set_faces(sampler, &xyz[0][0], 5, &corners[0][0], 2, 4));
    assert(!isofield_apply(sampler, normals, 1, means));
    assert(fabs(4 * means[0] / (at[0] + at[1] + at[2] + at[3]) - 1) < 1e-3);
    assert(fabs(3 * means[1] / (at[1] + at[4] + at[2]) - 1) < 1e-3);

    normals[0] = NAN;
    refused(isofield_apply(sampler, normals, 1, means), "not finite");
    refused(isofield_set_faces(sampler, &xyz[0][0], 4, &corners[0][0], 2, 4), "below 4");
    refused(isofield_sample(sampler, 1, 0, 1, NULL), "NULL");
    refused(isofield_sample(sampler, 1, 0, (size_t)-1, means), "cannot have");
    refused(isofield_sample(sampler, 1, UINT64_MAX, 1, means), "past the end");
    assert(!isofield_sample(sampler, 1, 0, 0, NULL));
    free(normals);
    isofield_free(sampler);
}

static void bad_options_are_refused(void)
{
    const char *cases[][2] = {
        {NULL, "NULL"}, {"", "no surface"}, {"sphere --range '1", "quote"}, {"sphere -o a.h5", "'-o'"},
        {"sphere --help", "--help"}, {"sphere --nu -1", "nu must be"}, {"missing.stl", "no such file"},
    };
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) refused(isofield_new(cases[k][0]) ? 0 : 2, cases[k][1]);
    refused(isofield_set_points(NULL, &POINTS[0][0], 2), "NULL");
    isofield_free(NULL);
}

int main(void)
{
    bad_options_are_refused();
    threads_draw_the_programs_samples(stdin);
    means_and_normals_on_a_mixed_mesh();
    return 0;
}
