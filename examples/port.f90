! A partial port of docs/reference/specification.md, speaking the protocol of
! docs/reference/protocol.md.
! It is asked only about the features that its greeting declares.
!
!     gfortran -O2 examples/port.f90 -o port
!     mlmc-verify port -- ./port

! ==== The request. There is no need to change this part. ====

module protocol
  use iso_fortran_env, only: dp => real64
  implicit none

  type :: request_type
    ! The numbers after the cutoff are u*; or u*, w* and L for hanna-unstable; or sigma and tau
    ! for homogeneous; or z, sigma and tau for each row of a table.
    character(32) :: profile
    real(dp) :: depth, cutoff
    real(dp), allocatable :: numbers(:)
    ! The settings.
    character(32) :: scheme
    integer :: coupled, steps, every, normals_given, seed
    real(dp) :: duration, adaptive_height
    ! The processes. Each is 0 when it is off. A table may have a density for each row.
    logical :: carrying
    real(dp) :: scale_height, settling, deposition_velocity, deposition_height, half_life
    real(dp), allocatable :: density(:)
  end type

  type(request_type) :: request
  real(dp), allocatable :: given(:)  ! the normals in the particle's row
  integer :: used

contains

  ! The particle's next normal if any are given, and otherwise a draw.
  real(dp) function normal()
    real(dp) :: draws(2)
    if (request%normals_given > 0) then
      used = used + 1
      if (used > request%normals_given) error stop 'port: expected more normals'
      normal = given(used)
    else  ! Box-Muller; a draw may be 0 but never 1
      call random_number(draws)
      normal = sqrt(-2 * log(1 - draws(1))) * cos(2 * acos(-1.0_dp) * draws(2))
    end if
  end function

  subroutine read_profile()
    integer :: count, k
    read (*, *) request%profile, count
    request%numbers = [(0.0_dp, k = 3, count)]
    read (*, *) request%depth, request%cutoff, request%numbers
  end subroutine

  subroutine report(path, time, is_last, x, u, mass)
    integer, intent(in) :: path
    real(dp), intent(in) :: time, x, u, mass
    logical, intent(in) :: is_last
    character(*), parameter :: row = '(i1, 4es25.16e3)'
    if (request%every == 0 .and. .not. is_last) return
    if (request%carrying) then
      print row, path, time, x, u, mass
    else
      print row, path, time, x, u
    end if
  end subroutine
end module

! ==== The model. ====

module model
  use protocol
  implicit none

  character(*), parameter :: features = 'double se gl baoab neutral homogeneous ' // &
    'turbulence reflect pair random'

  type :: path
    real(dp) :: x, u, sign = 1
  end type

contains

  subroutine turbulence(z, sigma, tau, dvar)
    real(dp), intent(in) :: z
    real(dp), intent(out) :: sigma, tau, dvar  ! dvar is d(sigma^2)/dz
    real(dp) :: clamped, depth, cutoff
    depth = request%depth
    cutoff = request%cutoff
    dvar = 0  ! wherever sigma is constant, the cutoff zones included
    if (request%profile == 'homogeneous') then
      sigma = request%numbers(1)
      tau = request%numbers(2)
    else
      clamped = min(max(z, cutoff), depth - cutoff)
      sigma = 1.3_dp * request%numbers(1) * (1 - clamped / depth)**0.75_dp
      tau = clamped / (2 * sigma)
      if (z >= cutoff .and. z <= depth - cutoff) dvar = -1.5_dp * sigma**2 / (depth - z)
    end if
  end subroutine

  subroutine reflect(p)
    type(path), intent(inout) :: p
    do while (p%x < 0 .or. p%x > request%depth)  ! a long step can cross the layer many times
      p = path(merge(-p%x, 2 * request%depth - p%x, p%x < 0), -p%u, -p%sign)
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
    select case (request%scheme)
    case ('se')
      call euler(); call plain_move(h)
    case ('gl')
      call relax(); call kick(h); call plain_move(h)
    case ('baoab')
      call kick(h / 2); call plain_move(h / 2); call relax(); call plain_move(h / 2); call kick(h / 2)
    end select
  contains
    real(dp) function accel()
      accel = (1 + (p%u / sigma)**2) * dvar / 2
    end function
    subroutine kick(dt)
      real(dp), intent(in) :: dt
      p%u = p%u + accel() * dt
    end subroutine
    subroutine plain_move(dt)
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

  ! The loop calls these three: before the particles of a request, for each, and for all else.
  subroutine prepare()
  end subroutine

  subroutine move(x, u)
    real(dp), intent(in) :: x, u
    real(dp) :: h, w, xi(2), mixed, sigma, tau, dvar
    type(path) :: fine, coarse
    integer :: k
    h = request%duration / request%steps
    w = 1
    xi = 0
    fine = path(x, u)
    coarse = fine
    do k = 1, request%steps
      ! Before both steps: a weight that depends on the first makes the coarse noise non-normal.
      if (request%coupled == 1 .and. mod(k, 2) == 1 .and. request%scheme /= 'se') then
        call turbulence(fine%x, sigma, tau, dvar)
        w = exp(-h / tau)
      end if
      xi(1) = xi(2)
      xi(2) = normal()
      call step(fine, h, xi(2), folded=.true.)
      call report(0, k * h, k == request%steps, fine%x, fine%u, 1.0_dp)
      if (request%coupled == 0 .or. mod(k, 2) == 1) cycle
      mixed = (w * xi(1) + xi(2)) / sqrt(w**2 + 1)
      call step(coarse, 2 * h, mixed, folded=.false.)
      call report(1, k * h, k == request%steps, coarse%x, coarse%u, 1.0_dp)
    end do
  end subroutine

  subroutine answer(word, rows)
    character(*), intent(in) :: word
    integer, intent(in) :: rows
    character(*), parameter :: reals = '(3es25.16e3)'
    real(dp) :: z, sigma, tau, dvar
    type(path) :: p
    integer :: i
    select case (word)
    case ('turbulence')
      call read_profile()
      do i = 1, rows
        read (*, *) z
        call turbulence(z, sigma, tau, dvar)
        print reals, sigma, tau, dvar
      end do
    case ('reflect')
      read (*, *) request%depth
      do i = 1, rows
        p%sign = 1
        read (*, *) p%x, p%u
        call reflect(p)
        print reals, p%x, p%u, p%sign
      end do
    case default
      error stop 'port: expected a known request'
    end select
  end subroutine
end module

! ==== The protocol loop. There is no need to change this part. ====

program port
  use iso_fortran_env, only: output_unit
  use model
  implicit none
  character(32) :: word
  integer :: rows, status

  do
    read (*, *, iostat=status) word, rows
    if (status /= 0 .or. word == 'quit') exit
    if (word == 'mlmc-port') then
      print '(2a)', 'mlmc-port 1 ', features
    else
      request%carrying = word == 'carry'
      if (request%carrying .or. word == 'paths') then
        call paths()
      else
        call answer(word, rows)
      end if
      print '(a)', 'end'
    end if
    flush (output_unit)  ! the checker waits for each reply before it asks again
  end do

contains

  subroutine paths()
    integer :: words, k
    real(dp) :: x, u
    call read_profile()
    read (*, *) request%scheme, request%coupled, request%steps, request%duration, &
      request%adaptive_height, request%every, request%normals_given, request%seed
    call read_processes()
    call random_seed(size=words)
    call random_seed(put=[(ieor(request%seed, k), k = 1, words)])
    given = [(0.0_dp, k = 1, request%normals_given)]
    call prepare()
    do k = 1, rows
      read (*, *) x, u, given
      used = 0
      call move(x, u)
    end do
  end subroutine

  subroutine read_processes()
    character(32) :: name
    integer :: processes, count, i, k
    request%scale_height = 0
    request%settling = 0
    request%deposition_velocity = 0
    request%deposition_height = 0
    request%half_life = 0
    request%density = [real(dp) ::]
    processes = 0
    if (request%carrying) read (*, *) processes
    do i = 1, processes
      read (*, *) name, count
      if (name == 'settling') then
        read (*, *) request%settling
      else if (name == 'decay') then
        read (*, *) request%half_life
      else if (name == 'deposition') then
        read (*, *) request%deposition_velocity, request%deposition_height
      else if (count == 1) then
        read (*, *) request%scale_height
      else
        request%density = [(0.0_dp, k = 1, count)]
        read (*, *) request%density
      end if
    end do
  end subroutine
end program
