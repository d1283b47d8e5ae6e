# meson setup build && meson compile -C build && build/main

project('price', 'c')

spasm = find_program('spasm')

price = custom_target(
  'price',
  input: 'price.py',
  output: ['price.o', 'price.h'],
  depfile: 'price.d',
  command: [spasm, 'build', '@INPUT@', '-MD', '-o', '@OUTPUT0@', '--header', '@OUTPUT1@'],
)

executable('main', 'main.c', price)
