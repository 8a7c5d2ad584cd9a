! A partial port of docs/specification.md, speaking the protocol of docs/protocol.md.
! It is asked only about the features that its greeting declares.
!
!     gfortran -O2 examples/port.f90 -o port
!     mlmc-verify port -- ./port
module model
  use iso_fortran_env, only: dp => real64
  implicit none

  type :: path
    real(dp) :: x, u, sign = 1
  end type

  character(32) :: profile, scheme
  real(dp) :: depth, cutoff, param(2)

contains

  subroutine turbulence(z, sigma, tau, dvar)
    real(dp), intent(in) :: z
    real(dp), intent(out) :: sigma, tau, dvar  ! dvar is d(sigma^2)/dz
    real(dp) :: clamped
    dvar = 0  ! wherever sigma is constant, the cutoff zones included
    if (profile == 'homogeneous') then
      sigma = param(1)
      tau = param(2)
    else
      clamped = min(max(z, cutoff), depth - cutoff)
      sigma = 1.3_dp * param(1) * (1 - clamped / depth)**0.75_dp
      tau = clamped / (2 * sigma)
      if (z >= cutoff .and. z <= depth - cutoff) dvar = -1.5_dp * sigma**2 / (depth - z)
    end if
  end subroutine

  subroutine reflect(p)
    type(path), intent(inout) :: p
    do while (p%x < 0 .or. p%x > depth)  ! a long step can cross the layer many times
      p = path(merge(-p%x, 2 * depth - p%x, p%x < 0), -p%u, -p%sign)
    end do
  end subroutine

  ! A fine path is handed xi folded, and a coarse path unfolded. It comes back unfolded.
  subroutine step(p, h, xi, folded)
    type(path), intent(inout) :: p
    real(dp), intent(in) :: h
    real(dp), intent(inout) :: xi
    logical, intent(in) :: folded
    real(dp) :: sigma, tau, dvar
    call turbulence(p%x, sigma, tau, dvar)
    select case (scheme)
    case ('se')
      call euler(); call drift(h)
    case ('gl')
      call relax(); call kick(h); call drift(h)
    case ('baoab')
      call kick(h / 2); call drift(h / 2); call relax(); call drift(h / 2); call kick(h / 2)
    end select
  contains
    real(dp) function accel()
      accel = (1 + (p%u / sigma)**2) * dvar / 2
    end function
    subroutine kick(dt)
      real(dp), intent(in) :: dt
      p%u = p%u + accel() * dt
    end subroutine
    subroutine drift(dt)
      real(dp), intent(in) :: dt
      p%x = p%x + p%u * dt
      call reflect(p)
      call turbulence(p%x, sigma, tau, dvar)
    end subroutine
    subroutine relax()
      p%u = exp(-h / tau) * p%u
      call add_noise(sigma * sqrt(1 - exp(-2 * h / tau)))
    end subroutine
    subroutine euler()
      p%u = p%u + (accel() - p%u / tau) * h
      call add_noise(sigma * sqrt(2 * h / tau))
    end subroutine
    subroutine add_noise(amplitude)  ! converting here picks up the right sign in every scheme
      real(dp), intent(in) :: amplitude
      if (.not. folded) xi = p%sign * xi
      p%u = p%u + amplitude * xi
      xi = p%sign * xi
    end subroutine
  end subroutine
end module

program port
  use iso_fortran_env, only: output_unit
  use model
  implicit none
  character(*), parameter :: reals = '(3es25.16e3)', state = '(i1, 3es25.16e3)'
  character(32) :: request
  integer :: n, i, status
  real(dp) :: z, sigma, tau, dvar
  type(path) :: p

  do
    read (*, *, iostat=status) request, n
    if (status /= 0) exit
    select case (request)
    case ('mlmc-port')
      print '(a)', 'mlmc-port 1 double se gl baoab neutral homogeneous ' // &
        'turbulence reflect pair random'
    case ('turbulence')
      call read_profile()
      do i = 1, n
        read (*, *) z
        call turbulence(z, sigma, tau, dvar)
        print reals, sigma, tau, dvar
      end do
    case ('reflect')
      read (*, *) depth
      do i = 1, n
        p%sign = 1
        read (*, *) p%x, p%u
        call reflect(p)
        print reals, p%x, p%u, p%sign
      end do
    case ('paths')
      call paths(n)
    case ('quit')
      exit
    case default
      error stop 'port: unknown request'
    end select
    if (request /= 'mlmc-port') print '(a)', 'end'
    flush (output_unit)  ! the checker waits for each reply before it asks again
  end do

contains

  subroutine read_profile()
    integer :: count
    read (*, *) profile, count
    read (*, *) depth, cutoff, param(:count - 2)
  end subroutine

  subroutine paths(particles)
    integer, intent(in) :: particles
    integer :: coupled, steps, every, supplied, seed, words, j, k
    real(dp) :: duration, z_ref, h, w, x, u, mixed
    real(dp), allocatable :: xi(:), draws(:, :)
    type(path) :: fine, coarse
    call read_profile()
    read (*, *) scheme, coupled, steps, duration, z_ref, every, supplied, seed
    call random_seed(size=words)
    call random_seed(put=[(ieor(seed, k), k = 1, words)])
    allocate (xi(max(steps, supplied)), draws(steps, 2))
    h = duration / steps
    w = 1
    do j = 1, particles
      read (*, *) x, u, xi(:supplied)
      if (supplied == 0) then  ! Box-Muller; a draw may be 0 but never 1
        call random_number(draws)
        xi = sqrt(-2 * log(1 - draws(:, 1))) * cos(2 * acos(-1.0_dp) * draws(:, 2))
      end if
      fine = path(x, u)
      coarse = fine
      do k = 1, steps
        ! Before both steps: a weight that depends on the first makes the coarse noise non-normal.
        if (coupled == 1 .and. mod(k, 2) == 1 .and. scheme /= 'se') then
          call turbulence(fine%x, sigma, tau, dvar)
          w = exp(-h / tau)
        end if
        call step(fine, h, xi(k), folded=.true.)
        if (every == 1 .or. k == steps) print state, 0, k * h, fine%x, fine%u
        if (coupled == 0 .or. mod(k, 2) == 1) cycle
        mixed = (w * xi(k - 1) + xi(k)) / sqrt(w**2 + 1)
        call step(coarse, 2 * h, mixed, folded=.false.)
        if (every == 1 .or. k == steps) print state, 1, k * h, coarse%x, coarse%u
      end do
    end do
  end subroutine
end program
