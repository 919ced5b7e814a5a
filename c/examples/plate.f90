! A lognormal stiffness for each element of a solver's own mesh, from a seed and from the solver's own normals.
!
!   gfortran "$(pkg-config --variable=fortran isofield)" plate.f90 $(pkg-config --libs isofield) && ./a.out
program plate
    use, intrinsic :: iso_c_binding, only: c_double, c_int64_t
    use isofield
    implicit none
    integer, parameter :: n = 12, samples = 64
    real(c_double) :: xyz(3, (n + 1)**2), stiffness(n**2, samples)
    real(c_double), allocatable :: normals(:, :)
    integer :: corners(4, n**2), i, j
    type(isofield_sampler) :: sampler

    do concurrent (i = 0:n, j = 0:n)
        xyz(:, 1 + i + (n + 1)*j) = [i, j, 0]/real(n, c_double)
    end do
    do concurrent (i = 0:n - 1, j = 0:n - 1)
        corners(:, 1 + i + n*j) = 1 + i + (n + 1)*j + [0, 1, n + 2, n + 1]
    end do
    call check(isofield_new(sampler, "--nu 1 --range 0.3 --sigma 0.2 --boundary robin --covariance-error 0.1 " &
                            //"--transform 'exp(u)'", xyz, corners))
    call check(isofield_set_faces(sampler, xyz, corners))

    call check(isofield_sample(sampler, 1_c_int64_t, 0_c_int64_t, stiffness))
    print '(a, f7.4)', "mean stiffness", sum(stiffness)/size(stiffness)

    ! Normals of zero give the median.
    allocate (normals(isofield_noise_size(sampler), 1), source=0.0_c_double)
    call check(isofield_apply(sampler, normals, stiffness(:, 1:1)))
    print '(a, f7.4)', "median stiffness", sum(stiffness(:, 1))/n**2
    call isofield_free(sampler)

contains

    subroutine check(status)
        integer, intent(in) :: status
        if (status == 0) return
        print '(2a)', "error: ", isofield_last_error(status)
        error stop
    end subroutine
end program
