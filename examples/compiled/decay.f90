! The fit of decay.c, as a function of a batch of points.
!
!     gfortran -O2 -shared -fPIC decay.f90 -o libdecay.so
!     pso-mpi run libdecay.so:cost --vectorized --bounds 0:5,0:2,0:6 --seed 1
subroutine cost(count, dim, x, values, data) bind(c)
    use iso_c_binding, only: c_double, c_int, c_ptr
    implicit none
    integer(c_int), value :: count, dim
    real(c_double), intent(in) :: x(count, dim)
    real(c_double), intent(out) :: values(count)
    type(c_ptr), value :: data

    real(c_double), parameter :: measured(0:9) = &
        [2.000d0, 0.122d0, -1.467d0, -0.269d0, 1.054d0, 0.327d0, -0.741d0, -0.333d0, 0.508d0, 0.310d0]
    real(c_double) :: t
    integer :: n

    values = 0
    do n = 0, 9
        t = 0.5d0 * n
        values = values + (x(:, 1) * exp(-x(:, 2) * t) * cos(x(:, 3) * t) - measured(n))**2
    end do
end subroutine
