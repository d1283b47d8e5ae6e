# cmake -B build && cmake --build build && build/main

cmake_minimum_required(VERSION 3.21)
project(price C)

find_program(SPASM spasm REQUIRED)

add_custom_command(
    OUTPUT price.o price.h
    COMMAND ${SPASM} build ${CMAKE_CURRENT_SOURCE_DIR}/price.py -MD -o price.o --header price.h
    DEPENDS price.py
    DEPFILE price.d
    VERBATIM)

add_executable(main main.c price.o price.h)
target_include_directories(main PRIVATE ${CMAKE_CURRENT_SOURCE_DIR} ${CMAKE_CURRENT_BINARY_DIR})
