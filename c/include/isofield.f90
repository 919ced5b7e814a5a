! The functions of isofield.h for Fortran 2008. Compile this file with your program, and link with -lisofield.
!
! Arrays give their own sizes: xyz(3, points), corners(width, faces), values(points or faces, samples) and
! normals(noise size, samples). Vertices count from 1, and a face with fewer corners fills its column with 0.
module isofield
    use, intrinsic :: iso_c_binding
    implicit none
    private
    public :: isofield_sampler, isofield_new, isofield_set_points, isofield_set_faces, isofield_sample
    public :: isofield_noise_size, isofield_apply, isofield_last_error, isofield_free

    type :: isofield_sampler
        private
        type(c_ptr) :: handle = c_null_ptr
        ! The values of one field, or -1 before any are asked for.
        integer(c_size_t) :: size = -1
    end type

    ! The status of a call whose arrays have the wrong shape. Such a call does not reach the library.
    integer, parameter, public :: isofield_wrong_shape = 3

    interface
        type(c_ptr) function c_new(options) bind(c, name="isofield_new")
            import
            character(kind=c_char), intent(in) :: options(*)
        end function
        type(c_ptr) function c_new_on_mesh(options, xyz, vertices, corners, faces, width) &
            bind(c, name="isofield_new_on_mesh")
            import
            character(kind=c_char), intent(in) :: options(*)
            real(c_double), intent(in) :: xyz(*)
            integer(c_int), intent(in) :: corners(*)
            integer(c_size_t), value :: vertices, faces, width
        end function
        integer(c_int) function c_set_points(sampler, xyz, count) bind(c, name="isofield_set_points")
            import
            type(c_ptr), value :: sampler
            real(c_double), intent(in) :: xyz(*)
            integer(c_size_t), value :: count
        end function
        integer(c_int) function c_set_faces(sampler, xyz, vertices, corners, faces, width) &
            bind(c, name="isofield_set_faces")
            import
            type(c_ptr), value :: sampler
            real(c_double), intent(in) :: xyz(*)
            integer(c_int), intent(in) :: corners(*)
            integer(c_size_t), value :: vertices, faces, width
        end function
        integer(c_int) function c_sample(sampler, seed, first, count, values) bind(c, name="isofield_sample")
            import
            type(c_ptr), value :: sampler
            integer(c_int64_t), value :: seed, first
            integer(c_size_t), value :: count
            real(c_double), intent(out) :: values(*)
        end function
        integer(c_size_t) function c_noise_size(sampler) bind(c, name="isofield_noise_size")
            import
            type(c_ptr), value :: sampler
        end function
        integer(c_int) function c_apply(sampler, normals, count, values) bind(c, name="isofield_apply")
            import
            type(c_ptr), value :: sampler
            real(c_double), intent(in) :: normals(*)
            integer(c_size_t), value :: count
            real(c_double), intent(out) :: values(*)
        end function
        type(c_ptr) function c_last_error() bind(c, name="isofield_last_error")
            import
        end function
        subroutine c_free(sampler) bind(c, name="isofield_free")
            import
            type(c_ptr), value :: sampler
        end subroutine
        integer(c_size_t) function c_length(text) bind(c, name="strlen")
            import
            type(c_ptr), value :: text
        end function
    end interface

contains

    ! On the surface that the options name, or on the mesh of xyz and corners.
    integer function isofield_new(sampler, options, xyz, corners) result(status)
        type(isofield_sampler), intent(out) :: sampler
        character(*), intent(in) :: options
        real(c_double), intent(in), optional :: xyz(:, :)
        integer, intent(in), optional :: corners(:, :)
        status = isofield_wrong_shape
        if (present(xyz) .neqv. present(corners)) return
        if (present(xyz)) then
            if (size(xyz, 1) /= 3) return
            sampler%handle = c_new_on_mesh(options//c_null_char, xyz, size(xyz, 2, c_size_t), int(corners - 1, c_int), &
                                           size(corners, 2, c_size_t), size(corners, 1, c_size_t))
        else
            sampler%handle = c_new(options//c_null_char)
        end if
        status = merge(0, 2, c_associated(sampler%handle))
    end function

    integer function isofield_set_points(sampler, xyz) result(status)
        type(isofield_sampler), intent(inout) :: sampler
        real(c_double), intent(in) :: xyz(:, :)
        status = isofield_wrong_shape
        if (size(xyz, 1) == 3) status = c_set_points(sampler%handle, xyz, size(xyz, 2, c_size_t))
        if (status == 0) sampler%size = size(xyz, 2, c_size_t)
    end function

    integer function isofield_set_faces(sampler, xyz, corners) result(status)
        type(isofield_sampler), intent(inout) :: sampler
        real(c_double), intent(in) :: xyz(:, :)
        integer, intent(in) :: corners(:, :)
        status = isofield_wrong_shape
        if (size(xyz, 1) /= 3) return
        status = c_set_faces(sampler%handle, xyz, size(xyz, 2, c_size_t), int(corners - 1, c_int), &
                             size(corners, 2, c_size_t), size(corners, 1, c_size_t))
        if (status == 0) sampler%size = size(corners, 2, c_size_t)
    end function

    ! The samples from `first` on, which counts from 0 as in the program.
    integer function isofield_sample(sampler, seed, first, values) result(status)
        type(isofield_sampler), intent(in) :: sampler
        integer(c_int64_t), intent(in) :: seed, first
        real(c_double), intent(out) :: values(:, :)
        status = isofield_wrong_shape
        if (sampler%size >= 0 .and. size(values, 1, c_size_t) /= sampler%size) return
        status = c_sample(sampler%handle, seed, first, size(values, 2, c_size_t), values)
    end function

    integer(c_size_t) function isofield_noise_size(sampler)
        type(isofield_sampler), intent(in) :: sampler
        isofield_noise_size = c_noise_size(sampler%handle)
    end function

    integer function isofield_apply(sampler, normals, values) result(status)
        type(isofield_sampler), intent(in) :: sampler
        real(c_double), intent(in) :: normals(:, :)
        real(c_double), intent(out) :: values(:, :)
        status = isofield_wrong_shape
        if (sampler%size >= 0 .and. size(values, 1, c_size_t) /= sampler%size) return
        if (size(normals, 2) /= size(values, 2)) return
        if (size(normals, 1, c_size_t) /= c_noise_size(sampler%handle)) return
        status = c_apply(sampler%handle, normals, size(values, 2, c_size_t), values)
    end function

    ! The message for the status of this thread's latest call that failed.
    function isofield_last_error(status) result(message)
        integer, intent(in), optional :: status
        character(:), allocatable :: message
        character(kind=c_char), pointer :: letters(:)
        integer :: k
        message = "an array has the wrong shape: the head of isofield.f90 gives the shapes"
        if (present(status)) then
            if (status == isofield_wrong_shape) return
        end if
        call c_f_pointer(c_last_error(), letters, [c_length(c_last_error())])
        message = repeat(" ", size(letters))
        do k = 1, size(letters)
            message(k:k) = letters(k)
        end do
    end function

    subroutine isofield_free(sampler)
        type(isofield_sampler), intent(inout) :: sampler
        call c_free(sampler%handle)
        sampler = isofield_sampler()
    end subroutine
end module
