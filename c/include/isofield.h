/* Whittle-Matern Gaussian random fields on surfaces, drawn in the caller's own process. The library never starts MPI.
 *
 * A function that returns an int gives 0 on success, 2 for bad input or too little memory, and 1 if the work has
 * failed. Warnings go to standard error, each once. A sampler may be used from any thread, and calls on one sampler
 * wait for each other. No array is kept after the call. */
#ifndef ISOFIELD_H
#define ISOFIELD_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct isofield_sampler isofield_sampler;

/* The options are those of `isofield sample` for the surface, the model and the method, with quotes as in a shell:
 * "sphere --nu 1 --range '0.4 + 0.1*z' --sigma 1 --covariance-error 0.01". --transform acts on all values, and -n is
 * the number of samples to plan for. Returns NULL on failure. */
isofield_sampler *isofield_new(const char *options);

/* The same on a mesh, which the options then do not name. xyz is [vertices][3], and corners is [faces][width], with the
 * vertices counted from 0. A face with fewer corners than the width fills its row with -1. */
isofield_sampler *isofield_new_on_mesh(const char *options, const double *xyz, size_t vertices, const int *corners,
                                       size_t faces, size_t width);

/* From now on a field is given by its values at the surface's nearest points to these. xyz is [count][3]. */
int isofield_set_points(isofield_sampler *sampler, const double *xyz, size_t count);

/* From now on a field is given by its mean over each of these faces. The mesh is as for isofield_new_on_mesh. */
int isofield_set_faces(isofield_sampler *sampler, const double *xyz, size_t vertices, const int *corners, size_t faces,
                       size_t width);

/* Draws the samples first to first + count - 1 of the seed's sequence into values, which is [count][points or faces].
 * They are those of `isofield sample`, to the tolerance. Multiples of 16 are fastest. */
int isofield_sample(isofield_sampler *sampler, uint64_t seed, uint64_t first, size_t count, double *values);

/* The number of standard normals that make one sample, or 0 on failure. */
size_t isofield_noise_size(isofield_sampler *sampler);

/* The fields of your own normals, which are [count][noise size] and must not overlap the values. */
int isofield_apply(isofield_sampler *sampler, const double *normals, size_t count, double *values);

/* The message of this thread's latest failure, or "". It is valid until the thread's next failure or its end. */
const char *isofield_last_error(void);

/* Ends a sampler that no other thread is using. NULL is allowed. */
void isofield_free(isofield_sampler *sampler);

#ifdef __cplusplus
}
#endif

#endif
