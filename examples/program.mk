# What the examples' Makefiles share. Each names its SCRIPTS, which are linked with its main.c.
#
# make                 build the program for this machine, and run it
# make TARGET=armv7    the same with Debian's cross gcc, under qemu
# make cross           the same for each target that has a C library

SPASM ?= $(firstword $(wildcard ../../.venv/bin/spasm) spasm)
TARGETS = x86_64 i386 aarch64 armv7 riscv64
CFLAGS = -O2 -std=c11 -Wall -Wextra -Werror
OUT = build/$(or $(TARGET),native)

TRIPLE_i386 = i686-linux-gnu
TRIPLE_armv7 = arm-linux-gnueabihf

ifdef TARGET
CC = $(or $(TRIPLE_$(TARGET)),$(TARGET)-linux-gnu)-gcc
LDFLAGS = -static
EMULATOR = qemu-$(TARGET:armv7=arm)
endif

.PHONY: run cross clean

run: $(OUT)/main
	$(EMULATOR) $<

cross:
	for target in $(TARGETS); do $(MAKE) TARGET=$$target || exit; done

$(OUT)/%.o: %.py
	mkdir -p $(OUT)
	"$(SPASM)" build $< -MD $(if $(TARGET),-t $(TARGET)) -o $@ --header $(OUT)/$*.h

$(OUT)/main: main.c $(SCRIPTS:%.py=$(OUT)/%.o)
	$(CC) $(CFLAGS) -I$(OUT) $^ $(LDFLAGS) -o $@

clean:
	rm -rf build

-include $(SCRIPTS:%.py=$(OUT)/%.d)
