program decay
  implicit none
  double precision :: amount, rate
  integer :: steps, i
  namelist /setup/ amount, rate, steps
  open (10, file='DECAY.IN', status='old')
  read (10, nml=setup)
  open (20, file='DECAY.OUT')
  do i = 1, steps
    if (mod(i, 3) == 1) write (20, '(A,I2,/,A)') 'DECAY MODEL, PAGE', i / 3 + 1, 'STEP  CHANGE    AMOUNT'
    write (20, '(I4,F8.3,D10.4)') 1000 + i, -amount * rate, amount * (1 - rate)
    amount = amount * (1 - rate)
  end do
end program
